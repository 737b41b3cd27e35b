"""The bundled folder in ORE's layout, copied with changes."""

import shutil
from pathlib import Path

import jxva

EXAMPLE = Path(jxva.__file__).parent / "examples" / "ore"


def folder(path, trades=None, **changes):
    """Returns the master file. `trades` replace the portfolio's. Each file's stem takes pairs of old and new text."""
    home = path / "Input"
    shutil.copytree(EXAMPLE, home, dirs_exist_ok=True)
    if trades is not None:
        (home / "portfolio.xml").write_text(f"<Portfolio>\n{chr(10).join(trades)}\n</Portfolio>\n")
    for stem, texts in changes.items():
        (file,) = home.glob(f"{stem}.*")
        text = file.read_text()
        for old, new in zip(texts[::2], texts[1::2], strict=True):
            assert old in text, f"{file.name} has no {old}"
            text = text.replace(old, new)
        file.write_text(text)
    return home / "ore.xml"


def xml(**elements):
    """Each keyword is an element, and a list gives several. None gives none."""
    lists = ((tag, each if isinstance(each, list) else [each]) for tag, each in elements.items())
    return "".join(f"<{tag}>{text}</{tag}>" for tag, texts in lists for text in texts if text is not None)


def element(tag, *parts, **children):
    """One element, whose tag may carry its attributes."""
    return f"<{tag}>{''.join(map(str, parts))}{xml(**children)}</{tag.split()[0]}>"


def parameters(**given):
    """Those of a section of the master file."""
    return "".join(element(f'Parameter name="{name}"', text) for name, text in given.items())


def xva(**given):
    """The change to the master file that gives its xva analytic these further parameters."""
    return parameters(cva="Y"), parameters(cva="Y", **given)


def trade(name, kind, data, party="UTILITY"):
    envelope = xml(CounterParty=party, NettingSetId=party)
    return f'<Trade id="{name}">{xml(TradeType=kind, Envelope=envelope, **{f"{kind}Data": data})}</Trade>'


def rules(start="2026-03-16", end="2031-03-16", tenor="6M", **further):
    given = {"Calendar": "TARGET", "Convention": "MF"} | further
    return xml(Rules=xml(StartDate=start, EndDate=end, Tenor=tenor, **given))


def leg(kind, data, schedule=None, notionals="<Notional>1e7</Notional>", **further):
    """`kind` is Fixed or Floating, and `data` what its own element holds."""
    given = {"Payer": "false", "Currency": "EUR", "DayCounter": "A360", "PaymentConvention": "F"} | further
    own = {"Notionals": notionals, "ScheduleData": schedule or rules(), f"{kind}LegData": data}
    return xml(LegData=xml(LegType=kind, **given, **own))


def fixed(rate=0.025, **further):
    return leg("Fixed", xml(Rates=xml(Rate=rate)), **further)


def floating(index="EUR-EURIBOR-6M", terms="", **further):
    return leg("Floating", xml(Index=index) + terms, **further)
