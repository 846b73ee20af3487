"""The `splinedcs` command."""

INTERRUPTED = 130


def main() -> None:
    try:
        # Imported here, so that an early Ctrl-C ends as quietly as a late one.
        from .app import app

        app(prog_name="splinedcs")
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
