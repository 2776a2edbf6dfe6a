"""Short ways to write requests."""

import json
from pathlib import Path

import numpy as np
import pytest

import riskagg

ROOT = Path(__file__).resolve().parents[2]
MARKET_DATA = ROOT.parent / "shared" / "data"
needs_market_data = pytest.mark.skipif(not MARKET_DATA.is_dir(), reason="no market data files")

INDEPENDENCE = {"family": "independence"}


def normal(location=0.0, scale=1.0):
    return {"family": "normal", "location": location, "scale": scale}


def student(df, location=0.0, scale=1.0):
    return {"family": "student_t", "location": location, "scale": scale, "df": df}


def empirical(values):
    return {"family": "empirical", "values": list(values)}


def elliptical(correlation, df=None):
    matrix = [[1, correlation], [correlation, 1]] if np.isscalar(correlation) else correlation
    copula = {"family": "gaussian", "correlation": np.asarray(matrix).tolist()}
    return copula if df is None else copula | {"family": "student_t", "df": df}


def model(copula=INDEPENDENCE, **margins):
    factors = [{"name": name, "margin": margin} for name, margin in margins.items()]
    return {"factors": factors, "copula": copula}


def position(factor, kind="linear", name=None, **fields):
    fields = fields or ({"exposure": 1} if kind == "linear" else {})
    return {"name": name or factor, "factor": factor, "kind": kind, **fields}


def condition(factor, side, **threshold):
    return {"factor": factor, "side": side, **threshold}


def var_and_es(*levels):
    return [{"kind": kind, "level": level} for level in levels for kind in ("var", "es")]


def var_request(of_model, positions=None, **fields):
    positions = positions or [position(factor["name"]) for factor in of_model["factors"]]
    defaults = {"measures": var_and_es(0.99), "scenarios": 100_000, "seed": 1}
    return {"kind": "var", "model": of_model, "positions": positions, **defaults, **fields}


def yoshiba(**fields):
    request = json.loads((ROOT / "examples" / "yoshiba_var.json").read_text())
    return request | {"kind": "var", "scenarios": 20_000} | fields


def data(values, columns="abcdefghij"):
    values = np.asarray(values)
    return {"columns": list(columns[: values.shape[1]]), "rows": values.tolist()}


def fit_request(values, **fields):
    return {"kind": "fit", "data": data(values), **fields}


def simulate(of_model, scenarios, seed=1):
    request = {"kind": "simulate", "model": of_model, "scenarios": scenarios, "seed": seed}
    return riskagg.run(request).scenarios


def refusal(request, **inputs):
    """Return the first fault of a request that must be refused."""
    with pytest.raises(riskagg.InputError) as caught:
        riskagg.run(request, **inputs)
    return caught.value.faults[0]


def codes(warnings):
    return {warning["code"] for warning in warnings}
