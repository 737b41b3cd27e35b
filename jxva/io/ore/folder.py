"""ORE's master file, and the files that it names."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

from jxva.errors import Faults, InputError, suggestion, warn
from jxva.io.ore.node import Node, currency, date, flag, listed, shown
from jxva.io.ore.text_data import MarketData, read_lines
from jxva.io.xml_file import read_xml

IN_CURRENCY = "inccy"  # the market in which ORE looks for a curve that a cross-currency segment does not name


class Folder:
    """Each file is read when it is first needed. A `Parameter` of the master file has its name as its tag."""

    def __init__(self, master: Path, faults: Faults) -> None:
        self.master, self.faults = master, faults
        self.hashes: dict[str, str] = {}  # SHA-256, by each file that has been read
        self._roots: dict[Path, Node] = {}
        self.root = read_xml(master, Node, self.hashes)
        if self.root.tag != "ORE":
            raise self.root.fault(f"starts with {self.root.tag}, and ORE's master file starts with ORE")
        for section in (*self.root.children, *(each for part in self.root.children for each in part.children)):
            for parameter in (each for each in section.children if each.tag == "Parameter"):
                parameter.tag = parameter.attributes.pop("name", "Parameter")
        self.setup = self.root.child("Setup")
        self.today = self.setup.get("asofDate", date)
        self.analytics = {each.attributes.get("type", ""): each for each in self.root.all("Analytics/Analytic")}
        self._home = self._input_folder()

    def active(self, analytic: str) -> Node | None:
        """An analytic's parameters, if it is switched on."""
        found = self.analytics.get(analytic)
        return found if found and found.get("active", flag, False) else None

    def paths(self, section: Node, parameter: str) -> list[Path]:
        """The files that a parameter names; none if it is left out."""
        found = [self._home / name.replace("\\", "/") for name in section.get(parameter, listed(str), [])]
        if lacking := [path for path in found if not _is_file(path)]:
            raise section.child(parameter).fault(f"there is no file {lacking[0]}")
        return found

    def read(self, section: Node, parameter: str) -> Node:
        """The root of the XML file that a parameter must name."""
        section.get(parameter, str)
        path, *_ = self.paths(section, parameter) or [self._home]
        if path not in self._roots:
            self._roots[path] = read_xml(path, Node, self.hashes)
        return self._roots[path]

    @cached_property
    def base_currency(self) -> str:
        """That of the adjustments. That of the values if there are none, or if the model is in it too."""
        sections = self.active("xva"), self.analytics.get("simulation"), self.analytics.get("npv"), self.setup
        found = (each.get("baseCurrency", currency, "") for each in sections if each)
        base = next(filter(None, found), "") or self.setup.get("baseCurrency", currency)
        values = npv.get("baseCurrency", currency, base) if (npv := self.active("npv")) else base
        if values != base and self.simulation and self.simulation.get("CrossAssetModel/DomesticCcy", str, "") == values:
            warn(f"{self.master}: adjustments are in {values}, which is the model's currency, and not in {base}")
            return values
        return base

    @cached_property
    def market(self) -> MarketData:
        """Today's quotes."""
        self.setup.get("marketDataFile", str)
        files = self.paths(self.setup, "marketDataFile")
        return MarketData(" and ".join(map(str, files)), read_lines(files, self.faults, self.hashes), self.today)

    @cached_property
    def simulation(self) -> Node | None:
        """The root of the simulation's file, even if a saved cube is to stand in for the simulation."""
        section = self.analytics.get("simulation")
        return (
            self.read(section, "simulationConfigFile")
            if (section and self.active("simulation")) or (section and self.active("xva"))
            else None
        )

    @cached_property
    def conventions(self) -> dict[str, Node]:
        """By their ids. Of two under one id the last counts, as in ORE."""
        return {each.name: each for each in self.read(self.setup, "conventionsFile").children}

    def convention(self, by: Node, *kinds: str, path: str = "Conventions") -> Node:
        """The one that the child at `path` names, which must be of one of these kinds."""
        name = by.get(path, str)
        if (found := self.conventions.get(name)) is None:
            raise by.child(path).fault(f"there is no convention {shown(name)}{suggestion(name, self.conventions)}")
        if found.tag not in kinds:
            raise by.child(path).fault(f"{name} is a convention of the kind {found.tag}, and not {kinds[0]}")
        found.ignore("Id")
        return found

    def configured(self, kind: str, spec: str, by: Node) -> Node:
        """The configuration among `YieldCurves`, say, of an id or of a spec such as `Yield/EUR/EUR6M`."""
        name, root = spec.rpartition("/")[2], self.read(self.setup, "curveConfigFile")
        known = {each.name: each for part in root.children if part.tag == kind for each in part.children}
        if name not in known:
            raise by.fault(f"{root.file} has no {shown(name)} among its {kind}{suggestion(name, known)}")
        known[name].ignore("CurveId", "CurveDescription", "Report")
        return known[name]

    def todays(self, kind: str, purpose: str = "pricing") -> dict[str, Node]:
        """The entries among `DiscountingCurves`, say, by name, of the market that serves a purpose in `Markets`.

        A market that is not configured is the default one, as in ORE.
        """
        root, markets = self.read(self.setup, "marketConfigFile"), self.root.find("Markets")
        wanted = markets.get(purpose, str, "default") if markets else "default"
        wanted = IN_CURRENCY if purpose == IN_CURRENCY else wanted
        found: dict[str, Node] = {}
        for name in "default", wanted:
            for configuration in [each for each in root.all("Configuration") if each.name == name] or [root] * (
                name == "default"
            ):
                part = configuration.get(f"{kind}Id", str, "default")
                found |= {each.name: each for group in root.all(kind) if group.name == part for each in group.children}
        return found

    def entry(self, kind: str, name: str, by: Node, purpose: str = "pricing") -> Node:
        """One of `todays`, whose text is its spec. The element that needs it is at fault if there is none."""
        entries = self.todays(kind, purpose)
        if name not in entries:
            file = self.read(self.setup, "marketConfigFile").file
            raise by.fault(f"{file} has no {shown(name)} among its {kind}{suggestion(name, entries)}")
        return entries[name]

    def engine(self, product: str) -> Node | None:
        """How today's value of a type of product is worked out. Its parameters have their names as their tags."""
        found = [each for each in self.read(self.setup, "pricingEnginesFile").all("Product") if each.name == product]
        for parameter in found[-1].all("*/Parameter") if found else ():
            parameter.tag = parameter.attributes.pop("name", "Parameter")
        return found[-1] if found else None

    def _input_folder(self) -> Path:
        """ORE takes `inputPath` from where it is started, which is the parent of that folder as a rule."""
        given = self.setup.get("inputPath", str, ".").replace("\\", "/")
        wanted = self.setup.get("portfolioFile", str).partition(",")[0].strip().replace("\\", "/")
        here = self.master.parent
        starts = [here / ("../" * depth) for depth in (len(Path(given).parts), 0, 1, 2)] + [Path()]
        folders = [*(start / given for start in starts), here]
        found = next((folder for folder in folders if _is_file(folder / wanted)), here)
        return here if found.resolve() == here.resolve() else found


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
