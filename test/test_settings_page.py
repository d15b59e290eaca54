"""The table of docs/settings.md is made from `Settings`. Run this file to make it again."""

from pathlib import Path

from cftwlas.settings import SPECS, Settings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
MARK = "test/test_settings_page.py -->\n"


def shown(value):
    if value in (None, "", ()):
        return "unset"
    if isinstance(value, tuple):
        return f"`[{','.join(f'{number:g}' for number in value)}]`"
    return f"`{value:g}`" if isinstance(value, float) else f"`{str(value).lower()}`"


def default_of(name, spec):
    """With the unit, or with the other choices."""
    value = getattr(Settings(), name)
    if spec.choices:
        return f"{shown(value)}, or " + ", ".join(shown(c) for c in spec.choices if c != value)
    unit = spec.unit if spec.kind in ("float", "int", "floats") else ""
    return f"{shown(value)}{', in' * (value is None and bool(unit))} {unit}".rstrip()


def current_page():
    rows = ["", "| setting | default | meaning |", "|---|---|---|"]
    for name, spec in SPECS.items():
        marks = " *live*" * spec.live + " *node*" * spec.node_only
        text = spec.help.replace("<", "&lt;").replace("->", "→")
        rows.append(f"| `{name}`{marks} | {default_of(name, spec)} | {text} |")
    prose, mark, _ = PAGE.read_text(encoding="utf-8").partition(MARK)
    return prose + mark + "\n".join(rows) + "\n"


def test_the_settings_page_states_the_settings_as_they_are():
    assert PAGE.read_text(encoding="utf-8") == current_page(), f"run: scripts/env python {__file__}"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
