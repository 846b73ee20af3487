"""The options and limits of NUTS, which can be read without importing the samplers."""

from pydantic import Field

from ..spec.base import Description

MOST_FOR_A_MIXTURE = 80  # parameters. For more, the draws are too few to learn one from


class Options(Description):
    draws: int = Field(ge=4)
    tune: int | None = Field(ge=1)
    chains: int = Field(ge=1)
    cores: int | None = Field(ge=1)
    target_accept: float | None = Field(gt=0, lt=1)
    seed: int | None = Field(ge=0, lt=2**63)
