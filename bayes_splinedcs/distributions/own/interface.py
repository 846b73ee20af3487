"""The classes that a user extends. docs/distributions.md shows how."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar


class Law:
    """The distribution of a positive error, which multiplies the scale of a bin's volume.

    Extend it with a `name`, the `shapes`, a `log_density`, and a `cdf` or a `draw` or both. Those
    two are `cdf(self, x, v)` and `draw(self, rng, size, v)`. They get plain numbers, so they may
    use SciPy, and the density is checked against them. Then `register` the class.

    Attributes
    ----------
    name
        What a model gives as its `errors`.
    shapes
        Its parameters with their priors, from `normal`, `log_normal` or `logit_normal`.
    """

    name: ClassVar[str]
    shapes: ClassVar[Sequence[Any]] = ()
    cdf: ClassVar[Callable[..., Any] | None] = None
    draw: ClassVar[Callable[..., Any] | None] = None

    def log_density(self, x: Any, v: Any, xp: Any) -> Any:
        """Give the log density of the error, with all its constants, in plain arithmetic.

        Parameters
        ----------
        x
            The error, which is positive.
        v
            The shapes, by name.
        xp
            Functions such as `log`, `exp`, `gammaln` and `where`.

        Returns
        -------
        object
            The result of the arithmetic.
        """
        raise NotImplementedError("it has no log_density")

    def log_centre(self, v: Any, xp: Any) -> Any:
        """Give the log error that stays in place when the dispersion changes.

        Parameters
        ----------
        v, xp
            As in `log_density`.

        Returns
        -------
        object
            The mode of the log error is best. By default it is 0.
        """
        return 0.0

    def score_of_zero(self, v: Any, xp: Any) -> Any:
        """Give the score of a bin with no trades, under `zeros="constant"`.

        Parameters
        ----------
        v, xp
            As in `log_density`.

        Returns
        -------
        object
            The papers take the lowest that the law can give. By default it is 0.
        """
        return 0.0


class CountLaw:
    """The distribution of a count whose mean the model moves.

    Extend it as you would `Law`, with a `log_probability`, and with `cdf(self, count, mean, v)` or
    `draw(self, rng, size, mean, v)`.

    Attributes
    ----------
    name, shapes
        As in `Law`.
    """

    name: ClassVar[str]
    shapes: ClassVar[Sequence[Any]] = ()
    cdf: ClassVar[Callable[..., Any] | None] = None
    draw: ClassVar[Callable[..., Any] | None] = None

    def log_probability(self, count: Any, mean: Any, v: Any, xp: Any) -> Any:
        """Give the log probability of a count, with all its constants, in plain arithmetic.

        Parameters
        ----------
        count
            A whole number, which may be zero.
        mean
            The mean of the count.
        v, xp
            As in `Law.log_density`.

        Returns
        -------
        object
            The result of the arithmetic.
        """
        raise NotImplementedError("it has no log_probability")
