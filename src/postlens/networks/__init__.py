"""A mixture's exact denoiser as a torch module, with one file for each convention in which samplers call a network."""

from postlens.networks.azula import Azula
from postlens.networks.base import Network
from postlens.networks.ddpm import Ddpm
from postlens.networks.deepinv import Deepinv
from postlens.networks.diffusers import Diffusers
from postlens.networks.edm import Edm
from postlens.networks.flow import Flow

CONVENTIONS: dict[str, type[Network]] = {
    "edm": Edm,
    "ddpm": Ddpm,
    "flow": Flow,
    "diffusers": Diffusers,
    "deepinv": Deepinv,
    "azula": Azula,
}
