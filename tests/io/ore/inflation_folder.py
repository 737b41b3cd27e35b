"""The bundled folder in ORE's layout, with a price index whose quotes and levels are made up."""

from tests import ore_folders as ore
from tests.ore_folders import element, rules, trade, xml

MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
SEASONS = [0.994, 0.995, 1.001, 1.004, 1.004, 1.004, 1.0, 1.0, 1.001, 1.001, 0.998, 0.998]
LEVELS = {f"{2023 + n // 12}-{n % 12 + 1:02}-01": round(120 * 1.002**n * SEASONS[n % 12], 2) for n in range(35)}
ZERO = {f"ZC_INFLATIONSWAP/RATE/EUHICPXT/{n}Y": x for n, x in {1: 0.017, 2: 0.019, 5: 0.0205, 10: 0.022}.items()}
YEARLY = {f"YY_INFLATIONSWAP/RATE/EUHICPXT/{n}Y": x for n, x in {1: 0.0175, 3: 0.02, 7: 0.0215}.items()}
FACTORS = {f"SEASONALITY/RATE/MULT/EUHICPXT/{month}": x for month, x in zip(MONTHS, SEASONS, strict=True)}
FLOORS = {
    (2, 0.01): 0.0021,
    (2, 0.02): 0.0081,
    (5, 0.01): 0.0056,
    (5, 0.02): 0.0212,
    (8, 0.01): 0.01,
    (8, 0.02): 0.0385,
}
QUOTES = ZERO | YEARLY | FACTORS
QUOTES |= {f"ZC_INFLATIONCAPFLOOR/PRICE/EUHICPXT/{n}Y/F/{strike}": x for (n, strike), x in FLOORS.items()}

SWAP = xml(Id="EUHICPXT_INFLATIONSWAP", FixCalendar="TARGET", FixConvention="MF", DayCounter="30/360", Index="EUHICPXT")
SWAP += xml(Interpolated="false", ObservationLag="3M", AdjustInflationObservationDates="false")
SWAP += xml(InflationCalendar="TARGET", InflationConvention="MF")


def curve(kind, quotes, day_count):
    seasons = xml(BaseDate="2026-01-01", Frequency="Monthly", Factors=xml(Factor=[*FACTORS]))
    named = xml(CurveId=kind, CurveDescription="", NominalTermStructure="Yield/EUR/EUR1D", Type=kind)
    quoted = xml(Quotes=xml(Quote=[*quotes]), Conventions="EUHICPXT_INFLATIONSWAP", Extrapolation="true")
    terms = xml(Calendar="TARGET", DayCounter=day_count, Lag="3M", Frequency="Monthly", BaseRate=0.01, Tolerance=1e-12)
    return named + quoted + terms + xml(Seasonality=seasons)


SURFACE = xml(CurveId="FLOORS", CurveDescription="", Type="ZC", QuoteType="Price", VolatilityType="Lognormal")
SURFACE += xml(Extrapolation="Y", DayCounter="ACT", Calendar="TARGET", BusinessDayConvention="MF", Tenors="2Y,5Y,8Y")
SURFACE += xml(CapStrikes="", FloorStrikes="0.01,0.02", Index="EUHICPXT", IndexCurve="Inflation/EUHICPXT/ZC")
SURFACE += xml(IndexInterpolated="false", ObservationLag="3M", YieldTermStructure="Yield/EUR/EUR1D")
CONFIGURED = xml(InflationCurves=xml(InflationCurve=[curve("ZC", ZERO, "ACT"), curve("YY", YEARLY, "A365")]))
CONFIGURED += xml(InflationCapFloorVolatilities=xml(InflationCapFloorVolatility=SURFACE))
TODAYS = "".join(
    element(f'{group} id="default"', element(f'{tag} name="EUHICPXT"', spec))
    for group, tag, spec in (
        ("ZeroInflationIndexCurves", "ZeroInflationIndexCurve", "Inflation/EUHICPXT/ZC"),
        ("YYInflationIndexCurves", "YYInflationIndexCurve", "Inflation/EUHICPXT/YY"),
        (
            "ZeroInflationCapFloorVolatilities",
            "ZeroInflationCapFloorVolatility",
            "InflationCapFloorVolatility/EUHICPXT/FLOORS",
        ),
    )
)
SIMULATED = xml(Names=xml(Name="EUHICPXT"), Tenors="1Y,2Y,3Y,4Y,5Y,7Y,10Y,12Y")
SIMULATED = xml(CpiIndices=xml(Index="EUHICPXT"), ZeroInflationIndexCurves=SIMULATED, YYInflationIndexCurves=SIMULATED)


def model(fitted="", volatility=("HullWhite", 0.008), reversion=("HullWhite", 0.1), strike=0.02, way="Bootstrap"):
    """`fitted` names the parameter that is, and each of those has its type and its value."""
    parts = ""
    for name, (kind, value) in {"Volatility": volatility, "Reversion": reversion}.items():
        shape = "Piecewise" if name == fitted and way == "Bootstrap" else "Constant"
        own = xml(Calibrate="NY"[name == fitted], **{f"{name}Type": kind}, ParamType=shape, TimeGrid="")
        parts += element(name, own, InitialValue=value)
    floors = [xml(Type="Floor", Maturity=f"{years}Y", Strike=strike) for years in (2, 5, 8)]
    parts += xml(CalibrationBaskets=xml(CalibrationBasket=xml(CpiCapFloor=floors)))
    parts += xml(ParameterTransformation=xml(ShiftHorizon=0, Scaling=1))
    return element('DodgsonKainth index="EUHICPXT"', xml(Currency="EUR", CalibrationType=way), parts)


def cpi(terms="", schedule=None, final="false", rate=0.01, notional=1e7, **further):
    notionals = xml(Notional=notional, Exchanges=xml(NotionalFinalExchange=final))
    data = xml(Index="EUHICPXT", Rates=xml(Rate=rate)) + terms
    return ore.leg("CPI", data, schedule or rules(tenor="1Y"), notionals, **further)


def yearly(terms="", schedule=None, **further):
    return ore.leg("YY", xml(Index="EUHICPXT", FixingDays=2) + terms, schedule or rules(tenor="1Y"), **further)


def zero_coupon(day_count, schedule):
    data = xml(Rates=xml(Rate=0.02), Compounding="Compounded")
    return ore.leg("ZeroCouponFixed", data, schedule, Payer="true", DayCounter=day_count)


def swap(name, *legs):
    return trade(name, "Swap", "".join(legs))


SEASONED, WHOLE = rules("2024-07-01", "2029-07-01", "6M"), rules("2024-05-20", "2033-05-20", "9Y", Rule="Zero")
ONE_DATE = xml(Dates=xml(Calendar="TARGET", Dates=xml(Date="2032-07-31")))
LINEAR, GROWTH = xml(ObservationLag="2M", Interpolation="Linear"), xml(SubtractInflationNotional="true")
TRADES = [
    swap("ZERO", zero_coupon("Year", WHOLE), cpi(xml(BaseCPI=122.5) + GROWTH, WHOLE, "true", 0)),
    swap("ONE_DATE", zero_coupon("1/1", WHOLE), cpi(xml(StartDate="2025-02-28"), ONE_DATE, "true")),
    swap(
        "LINKER",
        ore.floating(Payer="true"),
        cpi(xml(BaseCPI=121) + LINEAR, SEASONED, "true", notional=[1e7] * 5 + [8e6]),
    ),
    swap("FORWARD", cpi(xml(SubtractInflationNotionalAllCoupons="true"), rate=1, PaymentLag=2)),
    swap("LONG", cpi(LINEAR, rules("2025-12-10", "2039-12-10", "2Y"), "true")),
    swap("YEARLY", ore.fixed(0.02, Payer="true"), yearly(xml(Gearings=xml(Gearing=1.5), Spreads=xml(Spread=0.001)))),
    swap("SEASONED", yearly(xml(ObservationLag="2M"), SEASONED)),
    swap("ADDED", yearly(xml(AddInflationNotional="true"), rules("2026-01-05", "2036-01-05", "1Y"))),
]


def folder(path, trades=TRADES, models=None, **changes):
    """The `changes` are made last."""
    models = xml(InflationIndices=xml(InflationIndex="EUHICPXT"), InflationIndexModels=models or model())
    models += "<InstantaneousCorrelations>" + element('Correlation factor1="INF:EUHICPXT" factor2="IR:EUR"', 0.4)
    own = {
        "curveconfig": ("<DefaultCurves>", CONFIGURED + "<DefaultCurves>"),
        "conventions": ("\n</Conventions>", xml(InflationSwap=SWAP) + "\n</Conventions>"),
        "todaysmarket": ("</TodaysMarket>", TODAYS + "</TodaysMarket>"),
        "simulation": ("<InstantaneousCorrelations>", models, "</Market>", SIMULATED + "</Market>"),
    }
    master = ore.folder(path, trades, **{x: own.get(x, ()) + changes.get(x, ()) for x in own | changes})
    with (master.parent / "market.txt").open("a") as file:
        file.writelines(f"2026-01-05 {name} {value}\n" for name, value in QUOTES.items())
    with (master.parent / "fixings.txt").open("a") as file:
        file.writelines(f"{day} EUHICPXT {level}\n" for day, level in LEVELS.items())
    return master
