"""Sets of flags that are declared once and shared by several commands."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option


class Flag:
    """The type and help of a flag, and any other arguments of `typer.Option`."""

    def __init__(self, kind: Any, text: str, **settings: Any) -> None:
        self.kind, self.settings = kind, {"help": text, "show_default": False, **settings}


class FlagGroup:
    """Annotates a parameter that receives, as a dict, those of these flags that were given.

    A flag left out is not passed on, so every default stays with the library.
    """

    def __init__(self, title: str, /, **flags: Flag) -> None:
        self.title, self.flags = title, flags

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    flag.kind | None, Option(rich_help_panel=self.title, **flag.settings)
                ],
            )
            for name, flag in self.flags.items()
        ]

    def take(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name in self.flags if (value := arguments.pop(name)) is not None}


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer must see it: with a parameter for each flag of its groups."""
    groups: dict[str, FlagGroup] = {}
    parameters: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        note = getattr(parameter.annotation, "__metadata__", [None])[0]
        if isinstance(note, FlagGroup):
            groups[name] = note
            parameters += note.parameters()
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**arguments: Any) -> None:
        gathered = {name: group.take(arguments) for name, group in groups.items()}
        command(**arguments, **gathered)

    run.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    # Typer reads these too, and would give a flag the type of a group with the same name.
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
