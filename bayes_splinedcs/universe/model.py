"""The one way in which a universe is fitted: learn what its symbols share, then fit each."""

from typing import Any

from ..data import Universe
from ..errors import InputError, require_count
from ..fits.fitted import Model
from ..parallel.mapping import Workers
from ..storage.group import Groups
from .fits import UniverseFit
from .shared import Options


class UniverseModel(Model):
    """A model that also fits a universe. One whose symbols share something says what, and how."""

    @property
    def needs_universe(self) -> bool:
        """Whether a symbol's fit depends on the others, so that a batch must read them all."""
        return False

    def learn(self, universe: Universe, workers: Workers, options: Options) -> UniverseFit:
        """What the symbols share, with any of their fits that come of learning it."""
        return self.restore_universe({})

    def restore_universe(self, groups: Groups) -> UniverseFit:
        """A universe with no symbols yet, from the `groups` of what they share."""
        return UniverseFit(self, {}, {})

    def fit_universe(
        self,
        universe: Universe,
        method: Any,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        **options: Any,
    ) -> UniverseFit:
        require_count("seed", options.get("seed") or 0, least=0)
        options["method"] = method or "map"
        with Workers(workers, scheduler, progress) as crew:
            return self.learn(universe, crew, options).completed(universe, crew, options)


def refuse_for_one_series(**options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{given[0]} concerns a universe, and these data are one series.")
