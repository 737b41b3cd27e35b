"""Each of ORE's types of trade as a row of the trades file, and any rows of the legs file."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jxva.io.ore import commodities
from jxva.io.ore.default_swaps import default_swap
from jxva.io.ore.draft import Cells
from jxva.io.ore.exercises import exercise_dates, fee_legs
from jxva.io.ore.legs import LegReader, SpotRule, business_days, is_retimed
from jxva.io.ore.names import roll
from jxva.io.ore.node import Node, Unsupported, date, flag, number, one_of, tenor
from jxva.market.dates import split_tenor

COMPOSITE = "CompositeTrade"
_SIDES = one_of({"Long|L": "long", "Short|S": "short"})
_CALLS = one_of({"Call": "call", "Put": "put"})
_STYLES = one_of({"European": "european", "Bermudan": "bermudan", "American": "american"})
_IN_CASH = one_of({"Physical|P": False, "Cash|C": True})
_METHODS = one_of({"ParYieldCurve": "par_yield", "CollateralizedCashPrice|PhysicalOTC|PhysicalCleared": "cash"})
_BARRIERS = one_of({f"{a}And{b}": f"{a}_and_{b}".lower() for a in ("Down", "Up") for b in ("In", "Out")})
_DISCOUNTED = "an equity barrier or digital is discounted on its currency's curve, and in ORE on its forecasting curve"
_OTHER_SIDE = {"payer": "receiver", "receiver": "payer"}


class Rows(NamedTuple):
    """One trade's."""

    trade: Cells
    legs: list[Cells]


class Premium(NamedTuple):
    """Paid by who is long."""

    currency: str
    date: datetime.date
    amount: float


def _legs(data: Node, reader: LegReader) -> list[Cells]:
    """ORE's collar without its coupons is long the floor, and jxva's the cap."""
    legs, unsupported = [], list[str]()
    for node in data.all("LegData") or [data.child("LegData")]:
        try:
            legs.append(_checked(reader.leg(node), node))
            node.finish()
        except Unsupported as error:
            unsupported += error.faults
    if unsupported:
        raise Unsupported(*unsupported)
    for leg in (each for each in legs if each.get("options_only")):
        leg["options_only"] = bool(leg["coupon_cap"] or leg["coupon_floor"])
        leg["side"] = _OTHER_SIDE[leg["side"]] if leg["coupon_cap"] and leg["coupon_floor"] else leg["side"]
    return legs


def _checked(leg: Cells, node: Node) -> Cells:
    """Once it has all of its caps and floors."""
    if (leg.get("coupon_cap") or leg.get("coupon_floor")) and (is_retimed(leg) or leg.get("include_spread")):
        raise node.unsupported("a cap or a floor beside HasSubPeriods, IncludeSpread or an unusual IsInArrears")
    return leg


def _premiums(node: Node, reader: LegReader) -> list[Premium]:
    """Those that are still to be paid."""
    found = [(each, "") for each in node.all("Premiums/Premium")] + [(node, "Premium")]
    given = [(each, prefix) for each, prefix in found if each.get(f"{prefix}Amount", number, 0.0)]
    for each, prefix in found:
        each.ignore(f"{prefix}Currency", f"{prefix}PayDate")
    first = reader.job.folder.today + datetime.timedelta(not reader.due_today)
    return [
        Premium(reader.currency(each, f"{prefix}Currency"), day, each.get(f"{prefix}Amount", number))
        for each, prefix in given
        if (day := each.get(f"{prefix}PayDate", date)) >= first
    ]


def _premium_legs(node: Node, reader: LegReader, is_paid: bool = True) -> list[Cells]:
    return [reader.payments(each.currency, [each.date], [each.amount], is_paid) for each in _premiums(node, reader)]


def _swap(data: Node, reader: LegReader) -> Rows:
    data.expect("Settlement", _IN_CASH, False)
    return Rows({"type": "multi_leg", "side": "long"}, _legs(data, reader))


def _cap(data: Node, reader: LegReader) -> Rows:
    leg = reader.leg(node := data.child("LegData"), payer=False)
    if "index" not in leg or leg["coupon_cap"] or leg["coupon_floor"]:
        raise node.unsupported("a cap on any leg but a floating one without caps or floors of its own")
    leg |= reader.limits(data, leg["index"]) | {"options_only": True}
    if not (leg["coupon_cap"] or leg["coupon_floor"]):
        raise data.fault("has neither Caps nor Floors")
    return Rows(
        {"type": "multi_leg", "side": data.get("LongShort", _SIDES)},
        [_checked(leg, node), *_premium_legs(data, reader)],
    )


def _right(data: Node, reader: LegReader) -> Rows:
    """What a swaption and a callable swap share."""
    option, legs = data.child("OptionData"), _legs(data, reader)
    style, needs = option.get("Style", _STYLES), reader.needs
    for leg in legs:
        terms = "coupon_cap", "coupon_floor", "reset_currency", "initial_exchange", "interim_exchange", "final_exchange"
        if "calendar" not in leg or leg["currency"] != legs[0]["currency"] or any(map(leg.get, terms)):
            raise data.unsupported(
                "an option on any legs but fixed and floating ones in one currency, with no cap, floor or exchange,"
            )
        if "price_index" in leg:
            raise data.unsupported("an option on an inflation leg")
        if is_retimed(leg) or "compounding" in leg:
            raise data.unsupported(
                "an option on a zero-coupon leg, or one with HasSubPeriods or an unusual IsInArrears,"
            )
        if "index" in leg and reader.job.fallback(leg["index"]):
            raise data.unsupported(f"an option on the fallback of {leg['index']}, which has ceased,")
        if "index" in leg:
            getattr(needs, f"{style}_swaptions").setdefault(leg["index"], data)
    if any(len(leg.get(term) or ()) > 1 for leg in legs for term in ("notional", "rate", "spread", "gearing")):
        _check_same_model(f"{style.title()}Swaption", data, reader)
    option.ignore("OptionType", "PayOffAtExpiry", "AutomaticExercise")
    dates = exercise_dates(option, style, reader)
    cells: Cells = {"side": option.get("LongShort", _SIDES), "exercise_dates": list(dates)}
    cells |= {"exercise": style, "broken_periods": option.get("MidCouponExercise", flag, style == "american")}
    if cells["broken_periods"] and any(split_tenor(option.get("NoticePeriod", tenor, "0D"))):
        raise option.unsupported("a notice period on an exercise within a coupon")
    return Rows(cells, legs + fee_legs(option, style, dates, legs, reader))


def _check_same_model(product: str, data: Node, reader: LegReader) -> None:
    """ORE has an engine of its own for an option on legs whose terms change, and jxva one model for both."""

    def model(engine: Node) -> dict[str, str]:
        found = [engine.child("Model"), *engine.all("ModelParameters/*")]
        return {each.tag: each.text for each in found if each.tag.startswith(("Model", "Calibration", "Reversion"))}

    usual, own = (reader.job.folder.engine(product + kind) for kind in ("", "_NonStandard"))
    if usual and own and model(usual) != model(own):
        raise data.unsupported(f"an option under {product}_NonStandard, whose model is not that of {product},")


def _swaption(data: Node, reader: LegReader) -> Rows:
    (cells, legs), option = _right(data, reader), data.child("OptionData")
    method = option.get("SettlementMethod", _METHODS, "par_yield")
    cash = method if cells["exercise"] == "european" else "cash"
    cells |= {"type": "multi_leg_option", "settlement": cash if option.get("Settlement", _IN_CASH) else "physical"}
    if cells["settlement"] == "par_yield" and len({leg["side"] for leg in legs if "calendar" in leg}) < 2:
        raise data.unsupported("settlement by par yield of legs that are all paid, or all received,")
    return Rows(cells, legs + _premium_legs(option, reader))


def _callable_swap(data: Node, reader: LegReader) -> Rows:
    (cells, legs), option = _right(data, reader), data.child("OptionData")
    option.expect("Settlement", _IN_CASH, False)
    option.ignore("SettlementMethod")
    for fee in (leg for leg in legs if leg.get("exercise_fee") and cells["side"] == "short"):
        fee["side"] = "receiver"
    return Rows(cells | {"type": "callable_swap"}, legs + _premium_legs(option, reader, cells["side"] == "long"))


def _fra(data: Node, reader: LegReader) -> Rows:
    index = reader.index(data, "Index", reader.currency(data, "Currency"))
    if index.overnight:
        raise data.child("Index").unsupported("an FRA on an overnight index")
    if reader.job.fallback(index.name):
        raise data.child("Index").unsupported(f"an FRA on the fallback of {index.name}, which has ceased,")
    cells: Cells = {
        "type": "fra",
        "index_period": True,
        "side": "payer" if data.get("LongShort", _SIDES) == "long" else "receiver",
    }
    cells |= {"index": index.name, "start": data.get("StartDate", date), "maturity": data.get("EndDate", date)}
    return Rows(cells | {"rate": data.get("Strike", number), "notional": data.get("Notional", number)}, [])


def _exchange(data: Node, reader: LegReader, prefix: str = "") -> list[tuple[str, float]]:
    """What is bought, and what is sold."""
    found = [
        (reader.currency(data, f"{prefix}{x}Currency"), data.get(f"{prefix}{x}Amount", number))
        for x in ("Bought", "Sold")
    ]
    if min(amount for _, amount in found) <= 0 or found[0][0] == found[1][0]:
        raise data.fault("needs two currencies, and two amounts above zero")
    return found


def _payments(day: datetime.date, amounts: list[tuple[str, float]], side: str, reader: LegReader) -> Rows:
    """The first is received, and any other paid."""
    legs = [reader.payments(name, [day], [amount], place > 0) for place, (name, amount) in enumerate(amounts)]
    return Rows({"type": "multi_leg", "side": side}, legs)


def _fx_forward(data: Node, reader: LegReader) -> Rows:
    (bought, notional), (sold, price) = both = _exchange(data, reader)
    fixing, in_cash = data.get("ValueDate", date), data.get("Settlement", _IN_CASH, False)
    index = data.get("SettlementData/FXIndex", str, "")
    usual = SpotRule(0, "NONE") if in_cash and not index else reader.spot_rule(data, [bought, sold], index)
    day = data.get("SettlementData/Date", date, None) or _settlement(data, fixing, usual, reader)
    if day < fixing:
        raise data.fault("its settlement must not lie before its ValueDate")
    if in_cash and index and day > fixing:
        fixing = reader.names.business_days(usual.calendar).adjust(np.datetime64(fixing), "preceding").item()
        return _non_deliverable(data.child("SettlementData"), reader, both, [fixing, day])
    data.ignore("SettlementData/Currency", "SettlementData/FXIndex")
    if day == reader.job.folder.today and reader.due_today:
        return _payments(day, both, "long", reader)
    cells: Cells = {"type": "fx_forward", "side": "long", "underlying": bought + sold, "notional": notional}
    return Rows(cells | {"strike": price / notional, "maturity": day}, [])


def _settlement(data: Node, day: datetime.date, usual: SpotRule, reader: LegReader) -> datetime.date:
    """ORE takes a forward's `ValueDate` as the day of a spot deal, unless it has rules of its own."""
    names, rules, start = reader.names, "SettlementData/Rules/Payment", np.datetime64(day)
    calendar = names.business_days(data.get(f"{rules}Calendar", names.calendar, usual.calendar))
    lag = data.get(f"{rules}Lag", business_days(10), usual.lag)
    rolled = data.get(f"{rules}Convention", roll, None) or "following"
    return (calendar.advance(start, lag) if lag else calendar.adjust(start, rolled)).item()


def _non_deliverable(terms: Node, reader: LegReader, both: list[tuple[str, float]], days: list[datetime.date]) -> Rows:
    """The side that is converted is a loan without interest from the fixing, of which only the repayment is made."""
    paid_in, rows = terms.get("Currency", str, both[1][0]), _payments(days[1], both, "long", reader)
    if paid_in not in dict(both):
        raise terms.child("Currency").unsupported()
    place, index = int(paid_in == both[0][0]), reader.fx_index(terms, "FXIndex")
    loan = {"currency": paid_in, "dates": days, "roll": "unadjusted", "payment_roll": "unadjusted", "rate": 0.0}
    loan |= index | {"reset_currency": both[place][0], "reset_notional": both[place][1], "final_exchange": True}
    rows.legs[place] |= loan | {
        "reset_lag": 0,
        "reset_spot_lag": index["reset_lag"],
        "notional": None,
        "payment_dates": None,
    }
    return rows


def _fx_swap(data: Node, reader: LegReader) -> Rows:
    (bought, first), (sold, second) = _exchange(data, reader, "Near")
    days = [data.get("NearDate", date), data.get("FarDate", date)]
    if days[1] < days[0]:
        raise data.fault("FarDate must not lie before NearDate")
    data.ignore("Settlement")
    amounts = (
        (bought, [first, -data.get("FarSoldAmount", number)]),
        (sold, [second, -data.get("FarBoughtAmount", number)]),
    )
    legs = [reader.payments(name, days, own, name == sold) for name, own in amounts]
    return Rows({"type": "multi_leg", "side": "long"}, legs)


def _vanilla(data: Node, reader: LegReader, kind: str, price_currency: str) -> Cells:
    """The cells of an FX, equity or commodity option that are in its `OptionData`."""
    option = data.child("OptionData")
    style, days = "european", option.values("ExerciseDates/ExerciseDate", date)
    if kind in ("fx_option", "equity_option"):
        style = option.get("Style", _STYLES)
    option.only("Style", _STYLES, style)
    if style == "bermudan" or len(days) != 1:
        raise option.unsupported("any option but a European or an American one with one date")
    option.ignore("Settlement", "PayOffAtExpiry", "AutomaticExercise")
    cells: Cells = {
        "type": kind,
        "side": option.get("LongShort", _SIDES),
        "option_type": option.get("OptionType", _CALLS),
    }
    premiums = _premiums(option, reader)
    if premiums[1:] or any(
        x.currency != price_currency or x.amount < 0 or x.date == reader.job.folder.today for x in premiums
    ):
        raise option.unsupported(f"any premium but one in {price_currency} that is paid after today")
    if style == "american":
        reader.job.draft.settings["american_rates"] = "fixed"
        reader.job.draft.note("an American FX or equity option has fixed rates today, and the model's on paths")
    cells |= {"premium": premiums[0].amount, "premium_date": premiums[0].date} if premiums else {}
    return cells | {"exercise": style, "maturity": days[0]}


def _fx_option(data: Node, reader: LegReader) -> Rows:
    both, premiums = _exchange(data, reader), _premiums(data.child("OptionData"), reader)
    is_turned = any(each.currency == both[0][0] for each in premiums)  # A call on one currency is a put on the other.
    (unit, notional), (paid, price) = both[::-1] if is_turned else both
    cells = _vanilla(data, reader, "fx_option", paid)
    cells["option_type"] = "call" if (cells["option_type"] == "call") != is_turned else "put"
    data.ignore("FXIndex")
    if cells["maturity"] == reader.job.folder.today and reader.events_today and not premiums:
        sign, spot = 1 if cells["option_type"] == "call" else -1, _spot(data, reader, unit, paid)
        size = sign * (sign * (spot * notional - price) > 0)
        rows = _payments(cells["maturity"], [(unit, size * notional), (paid, size * price)], cells["side"], reader)
        return rows._replace(legs=[leg | {"due_today": True} for leg in rows.legs])
    reader.needs.fx_options.setdefault(unit + paid, data)
    return Rows(cells | {"underlying": unit + paid, "notional": notional, "strike": price / notional}, [])


def _spot(data: Node, reader: LegReader, unit: str, paid: str) -> float:
    """Only to tell whether an option that expires today is exercised."""
    for sides, power in ((unit, paid), 1), ((paid, unit), -1):
        if (found := reader.job.folder.market.get("/".join(["FX/RATE", *sides]))) and found.value > 0:
            return float(found.value**power)
    raise data.unsupported("an option that expires today on a pair that is not quoted")


def _equity(data: Node, reader: LegReader, paid_in: str = "Currency") -> tuple[Cells, str]:
    """The cells that a forward and an option share, and their currency."""
    folder, name = reader.job.folder, data.get("Name", str, "") or data.get("Underlying/Name", str)
    data.expect("Underlying/Type", str, "Equity")
    entry, paid = folder.entry("EquityCurves", name, data), reader.currency(data, paid_in)
    if folder.configured("EquityCurves", entry.text, entry).get("Currency", str) != paid:
        raise data.child(paid_in).unsupported(f"a payment in another currency than that of {name}")
    data.expect("StrikeCurrency", str, paid)
    data.expect("StrikeData/Currency", str, paid)
    reader.needs.equities.setdefault(name, data)
    strike = data.get("StrikeData/Value" if data.find("StrikeData") else "Strike", number)
    return {"underlying": name, "strike": strike, "notional": data.get("Quantity", number)}, paid


def _equity_forward(data: Node, reader: LegReader) -> Rows:
    cells = _equity(data, reader)[0] | {"side": data.get("LongShort", _SIDES), "maturity": data.get("Maturity", date)}
    return _not_today(data, reader, cells | {"type": "equity_forward"})


def _equity_option(data: Node, reader: LegReader) -> Rows:
    cells, paid = _equity(data, reader)
    reader.needs.equity_options.setdefault(cells["underlying"], data)
    return _not_today(data, reader, cells | _vanilla(data, reader, "equity_option", paid))


def _barrier(data: Node, reader: LegReader) -> Cells:
    """A start that is past would have ORE look for a touch among the fixings."""
    barrier = data.child("BarrierData")
    if len(levels := barrier.values("Levels/Level", number)) != 1:
        raise barrier.unsupported("any but one level")
    if data.get("StartDate", date, reader.job.folder.today) != reader.job.folder.today:
        raise data.child("StartDate").unsupported("a barrier that is watched from another day than today")
    barrier.expect("Rebate", number, 0.0)
    barrier.expect("Style", str, "American")
    data.ignore("Calendar", "FXIndex", "EQIndex")
    return {"barrier": levels[0], "barrier_type": barrier.get("Type", _BARRIERS)}


def _fx_barrier(data: Node, reader: LegReader) -> Rows:
    (unit, notional), (paid, price) = _exchange(data, reader)
    reader.needs.fx_options.setdefault(unit + paid, data)
    cells = _vanilla(data, reader, "fx_barrier_option", paid) | _barrier(data, reader)
    return _not_today(
        data, reader, cells | {"underlying": unit + paid, "notional": notional, "strike": price / notional}
    )


def _equity_barrier(data: Node, reader: LegReader) -> Rows:
    cells, paid = _equity(data, reader)
    reader.needs.equity_options.setdefault(cells["underlying"], data)
    reader.job.draft.note(_DISCOUNTED)
    cells |= _vanilla(data, reader, "equity_barrier_option", paid) | _barrier(data, reader)
    return _not_today(data, reader, cells)


def _digital(data: Node, reader: LegReader, kind: str, name: str, paid: str, quantity: float) -> Rows:
    data.expect("PayoffCurrency", str, paid)
    reader.job.draft.note("a digital option has the slope of its smile, which ORE's analytic engines leave out")
    cells = {
        "underlying": name,
        "strike": data.get("Strike", number),
        "notional": quantity * data.get("PayoffAmount", number),
    }
    return _not_today(data, reader, _vanilla(data, reader, kind, paid) | cells)


def _fx_digital(data: Node, reader: LegReader) -> Rows:
    unit, paid = (reader.currency(data, f"{each}Currency") for each in ("Foreign", "Domestic"))
    reader.needs.fx_options.setdefault(unit + paid, data)
    return _digital(data, reader, "fx_digital_option", unit + paid, paid, 1.0)


def _equity_digital(data: Node, reader: LegReader) -> Rows:
    cells, paid = _equity(data, reader, "PayoffCurrency")
    reader.needs.equity_options.setdefault(cells["underlying"], data)
    reader.job.draft.note(_DISCOUNTED)
    return _digital(data, reader, "equity_digital_option", cells["underlying"], paid, cells["notional"])


def _commodity(data: Node, reader: LegReader) -> Cells:
    """The cells that a forward and an option share."""
    name, paid = data.get("Name", str), reader.currency(data, "Currency")
    if commodities.configured(reader.job, "CommodityCurves", name, data).get("Currency", str) != paid:
        raise data.child("Currency").unsupported(f"a payment in another currency than that of {name}")
    data.expect("IsFuturePrice", flag, False)
    reader.needs.commodities.setdefault(name, data)
    return {"underlying": name, "strike": data.get("Strike", number), "notional": data.get("Quantity", number)}


def _commodity_forward(data: Node, reader: LegReader) -> Rows:
    cells = _commodity(data, reader) | {"side": data.get("Position", _SIDES), "maturity": data.get("Maturity", date)}
    data.ignore("PhysicallySettled")
    return _not_today(data, reader, cells | {"type": "commodity_forward"})


def _commodity_option(data: Node, reader: LegReader) -> Rows:
    cells = _commodity(data, reader) | _vanilla(data, reader, "commodity_option", data.get("Currency", str))
    reader.needs.commodity_options.setdefault(cells["underlying"], data)
    return _not_today(data, reader, cells)


def _not_today(data: Node, reader: LegReader, cells: Cells) -> Rows:
    if cells["maturity"] == reader.job.folder.today and reader.events_today:
        raise data.unsupported("a trade of this type that ends today, and counts in today's value,")
    return Rows(cells, [])


# By `TradeType`: the element that holds its terms, and their reader.
TRADES: dict[str, tuple[str, Callable[[Node, LegReader], Rows]]] = {
    "Swap": ("SwapData", _swap),
    "CrossCurrencySwap": ("CrossCurrencySwapData", _swap),
    "CapFloor": ("CapFloorData", _cap),
    "Swaption": ("SwaptionData", _swaption),
    "CallableSwap": ("CallableSwapData", _callable_swap),
    "ForwardRateAgreement": ("ForwardRateAgreementData", _fra),
    "FxForward": ("FxForwardData", _fx_forward),
    "FxSwap": ("FxSwapData", _fx_swap),
    "FxOption": ("FxOptionData", _fx_option),
    "EquityForward": ("EquityForwardData", _equity_forward),
    "EquityOption": ("EquityOptionData", _equity_option),
    "FxBarrierOption": ("FxBarrierOptionData", _fx_barrier),
    "EquityBarrierOption": ("EquityBarrierOptionData", _equity_barrier),
    "FxDigitalOption": ("FxDigitalOptionData", _fx_digital),
    "EquityDigitalOption": ("EquityDigitalOptionData", _equity_digital),
    "CommodityForward": ("CommodityForwardData", _commodity_forward),
    "CommodityOption": ("CommodityOptionData", _commodity_option),
    "CreditDefaultSwap": ("CreditDefaultSwapData", lambda data, reader: Rows(default_swap(data, reader), [])),
}
