"""A problem as a user's code sees it: in torch, and in the image's own shape. Inside, everything is flat."""
