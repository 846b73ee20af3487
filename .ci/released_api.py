"""Fail if griffe finds that a release's public interface no longer works."""

import ast
import re
import subprocess
import sys
from dataclasses import dataclass

import griffe

PACKAGE = "bayes_splinedcs"
# The first releases had only their page about the API. Later ones list the interface in full.
RELEASES_WITH_A_PAGE = "3a4bb59", "1a2ba7b"
RELEASES_WITH_A_LIST = ("abc2afc",)
# Changes of a default after which every call still works. The changelog tells users of each.
NEW_DEFAULTS = {("sample", "tune"), ("sample", "target_accept")}


@dataclass(frozen=True)
class Promise:
    """What a release told its users that they could rely on."""

    paths: list[str]  # of its functions and classes, within the package
    members: set[str]  # of those classes
    never_constructed: list[str]  # the classes that users get from other calls


def file_at(release, path):
    return subprocess.check_output(["git", "show", f"{release}:{path}"], encoding="utf-8")


def exported(module):
    """The names that a module imports from elsewhere in the package."""
    return [name for name, member in module.members.items() if member.is_alias and member.resolved]


def promise_of_the_page(release, package):
    """The names in docs/api.md, and every plot."""
    names = set(re.findall(r"`(\w+)", file_at(release, "docs/api.md")))
    paths = [name for name in exported(package) if name in names]
    paths += [f"data.{name}" for name in exported(package["data"]) if name in names]
    paths += [f"reporting.plots.{name}" for name in exported(package["reporting.plots"])]
    return Promise(paths, members=names, never_constructed=["Fit", "UniverseFit", "VolumeData"])


def promise_of_the_list(release, package):
    """What docs/site/public.py lists, besides what the page names."""
    statements = ast.parse(file_at(release, "docs/site/public.py")).body
    assigned = {x.targets[0].id: x.value for x in statements if isinstance(x, ast.Assign)}
    page = promise_of_the_page(release, package)

    paths = {*page.paths, *exported(package)}
    for module, names in ast.literal_eval(assigned["OTHERS"]).items():
        paths.update(f"{module}.{name}" for name in names.split())
    members = set(page.members)
    for names in ast.literal_eval(assigned["MEMBERS"]).values():
        members.update(names.split())
    never_constructed = ast.literal_eval(assigned["NEVER_CONSTRUCTED"])
    return Promise(sorted(paths), members, never_constructed)


def alone(package, path):
    """A module of this one name, since the module that defines it is free to move."""
    module = griffe.Module(
        PACKAGE, filepath=package.filepath, modules_collection=package.modules_collection
    )
    module.exports = [path]
    try:
        found = package[path]
        target = found.final_target if found.is_alias else found
    except (KeyError, griffe.AliasResolutionError):
        return module
    module.members[path] = griffe.Alias(path, target, parent=module)
    return module


def is_promised(change, path, promise):
    member = change.obj
    of_a_default = change.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT
    if of_a_default and (member.name, change.old_value.name) in NEW_DEFAULTS:
        return False
    if member.name == "__init__":
        return path.rpartition(".")[2] not in promise.never_constructed
    return member.name in promise.members or member.parent.is_module


def breaks(release, promise_of, today):
    then = griffe.load_git(PACKAGE, ref=release, resolve_aliases=True)
    promise = promise_of(release, then)
    print(f"{release}: {len(promise.paths)} functions and classes")
    return [
        f"{path} of {release}: {change.explain()}"
        for path in promise.paths
        for change in griffe.find_breaking_changes(alone(then, path), alone(today, path))
        if is_promised(change, path, promise)
    ]


if __name__ == "__main__":
    today = griffe.load(PACKAGE, search_paths=["."], resolve_aliases=True)
    found = []
    for release in RELEASES_WITH_A_PAGE:
        found += breaks(release, promise_of_the_page, today)
    for release in RELEASES_WITH_A_LIST:
        found += breaks(release, promise_of_the_list, today)
    print(*found, f"{len(found)} breaks of the public interface", sep="\n")
    sys.exit(bool(found))
