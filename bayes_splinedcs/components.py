"""What you need to write a component or a law of your own. The manual shows how."""

from .distributions.own.interface import CountLaw, Law
from .spec.defaults import log_normal, logit_normal, normal
from .spec.equations import Component, register

__all__ = ["Component", "CountLaw", "Law", "log_normal", "logit_normal", "normal", "register"]
