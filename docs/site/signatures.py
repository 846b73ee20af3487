"""Signatures that show only what a user would type."""

import public


def _plain_signature(app, what, name, value, options, signature, result):
    if what == "class" and value.__name__ in public.NEVER_CONSTRUCTED:
        return "", None
    if signature:  # a default that a factory makes has no text, and Sphinx cannot parse its mark
        return signature.replace("<factory>", "..."), None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _plain_signature)
