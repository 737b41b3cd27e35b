"""The weight, threshold and correlations that a version of SIMM gives each distinct sensitivity of a CRIF."""

from typing import NamedTuple

import numpy as np

from jxva.regulation.indexing import Indices, group
from jxva.regulation.simm.crif import MARGIN_TYPES, RESIDUAL, RISK_CLASSES, RISK_TYPES, RISKS, TENORS, Crif, is_type
from jxva.regulation.simm.formulas import CURVATURE_SCALE, VOLATILITY_PER_WEIGHT
from jxva.regulation.simm.parameters import Credit, SimmParameters

DELTA, VEGA, CURVATURE, BASE_CORRELATION = range(len(MARGIN_TYPES))
# A rate factor's slot is its tenor, or one of these.
INFLATION_SLOT, BASIS_SLOT, SLOTS = range(len(TENORS), len(TENORS) + 3)


class Rule(NamedTuple):
    """How one kind of sensitivity is weighted."""

    weight: float
    threshold: float = np.inf  # in the file's unit
    scale: float = 1.0  # on the amount, before concentration is measured
    same: float = 0.0  # correlation with another factor of its group
    different: float = 0.0  # and with the rest of its bucket
    group: int = 0


class Terms(NamedTuple):
    """One entry per row and margin type that it feeds. Equal codes mean the same bucket, name, group or factor."""

    row: Indices  # among those given
    risk_class: Indices
    margin_type: Indices
    bucket: Indices  # for rates, the currency
    name: Indices  # over which concentration is measured
    group: Indices
    label2: Indices
    slot: Indices
    scale: np.ndarray
    rule: Indices


def classify(
    crif: Crif, rows: Indices, parameters: SimmParameters, currency: str
) -> tuple[Terms, dict[str, np.ndarray]]:
    """The terms of the given `Risk_` rows, and each field of `Rule` as an array that `Terms.rule` indexes."""
    margin_type = np.array([MARGIN_TYPES.index(risk.margin_type) for risk in RISKS.values()])[crif.risk_type[rows]]
    vegas = np.flatnonzero(margin_type == VEGA)
    row = np.concatenate([np.arange(len(rows)), vegas])
    margin_type = np.concatenate([margin_type, np.full(len(vegas), CURVATURE)]).astype(np.int8)
    columns = (crif.risk_type, crif.qualifier.codes, crif.bucket, crif.tenor, crif.label2)
    risk_type, qualifier, bucket, tenor, label2 = (column[rows[row]] for column in columns)
    risk_class = np.array([RISK_CLASSES.index(risk.risk_class) for risk in RISKS.values()], np.int8)[risk_type]

    is_rate, is_fx = (risk_class == RISK_CLASSES.index(name) for name in ("InterestRate", "FX"))
    rule, first = group(risk_type, margin_type, np.where(is_rate | is_fx, qualifier, bucket), tenor)
    keys = (risk_type[first], margin_type[first], qualifier[first], bucket[first], tenor[first])
    listed = [
        _rule(parameters, currency, RISK_TYPES[kind], margin, crif.qualifier.names[name], code, term)
        for kind, margin, name, code, term in zip(*(key.tolist() for key in keys), strict=True)
    ]
    rules = dict(zip(Rule._fields, np.array(listed, float).reshape(-1, len(Rule._fields)).T, strict=True))

    groups = rules["group"].astype(np.int32)[rule]
    has_tenor = is_rate.copy()
    for name, section in parameters.bucketed().items():
        if isinstance(section, Credit):
            mine = risk_class == RISK_CLASSES.index(name)
            groups[mine] = (qualifier if section.same_correlation_column == "Qualifier" else label2)[mine]
            has_tenor |= mine
    slot = np.where(has_tenor, tenor, 0)
    slot[is_type(risk_type, "Risk_Inflation", "Risk_InflationVol")] = INFLATION_SLOT
    slot[is_type(risk_type, "Risk_XCcyBasis")] = BASIS_SLOT
    scale = rules["scale"][rule] * np.where(margin_type == CURVATURE, CURVATURE_SCALE[tenor], 1.0)
    bucket = np.where(is_rate, qualifier, bucket)
    return Terms(row, risk_class, margin_type, bucket, qualifier, groups, label2, slot, scale, rule), rules


def _rule(
    parameters: SimmParameters, currency: str, risk_type: str, margin_type: int, name: str, bucket: int, tenor: int
) -> Rule:
    risk_class = RISKS[risk_type].risk_class
    vega = margin_type != DELTA
    ratio = 1.0
    if risk_class == "InterestRate":
        rates = parameters.rates
        weights = {"Risk_Inflation": rates.inflation_risk_weight, "Risk_XCcyBasis": rates.xccy_basis_risk_weight}
        weight = rates.vega_risk_weight if vega else weights.get(risk_type, rates.weights(name)[tenor])
        rule = Rule(weight, rates.threshold(name, vega))
    elif risk_type == "Risk_FX":
        fx = parameters.fx
        table, own = fx.delta_correlation[fx.group(currency)], fx.group(name)
        correlations = table[own][own], table["regular"]["high"]
        rule = Rule(fx.weight(currency, name), fx.threshold(name), name != currency, *correlations, own == "high")
    elif risk_type == "Risk_FXVol":
        fx, pair = parameters.fx, (name[:3], name[3:])
        volatility, ratio = VOLATILITY_PER_WEIGHT * fx.weight(*pair), fx.historical_volatility_ratio
        rule = Rule(fx.vega_risk_weight, fx.threshold(*pair), volatility, fx.vega_correlation, fx.vega_correlation)
    elif risk_type == "Risk_BaseCorr":
        rho = parameters.qualifying.base_correlation_correlation
        rule = Rule(parameters.qualifying.base_correlation_risk_weight, same=rho, different=rho)
    else:
        section, label = parameters.bucketed()[risk_class], "Residual" if bucket == RESIDUAL else str(bucket + 1)
        weight = (section.vega_risk_weight if vega else section.delta_risk_weight)[label]
        threshold = (section.vega_threshold if vega else section.delta_threshold)[label]
        if isinstance(section, Credit):
            usual = section.same_correlation, section.different_correlation
            rule = Rule(weight, threshold, 1.0, *((section.residual_correlation,) * 2 if bucket == RESIDUAL else usual))
        else:
            rho, ratio = section.intra_bucket_correlation[label], section.historical_volatility_ratio
            flat = margin_type == CURVATURE and label in section.zero_curvature_buckets
            scale = 0.0 if flat else VOLATILITY_PER_WEIGHT * section.delta_risk_weight[label] if vega else 1.0
            rule = Rule(weight, threshold, scale, rho, rho)
    if margin_type == CURVATURE:
        return Rule(1.0, np.inf, rule.scale, rule.same**2, rule.different**2)
    return rule._replace(scale=rule.scale * ratio) if margin_type == VEGA else rule
