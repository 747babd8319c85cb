"""One class for each rule. A task loads its inputs, calls the library, and saves what comes back."""
