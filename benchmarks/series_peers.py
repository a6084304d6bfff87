"""Other methods for time series. Each gives links of shape (1 + lags, d, d), from lag 0 on."""

import lingam
import numpy as np
from scipy import stats
from statsmodels.tsa.api import VAR
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

from benchmarks.series_data import LAGS

LEVEL = 0.01
_GAP = -999.0


def _centred(series):
    """Standardized, and in a panel less each group's mean."""
    table, group = series.table, series.options.get("group")
    if group:
        table = table.drop(columns=group) - table.groupby(group).transform("mean")
    return (table - table.mean()) / table.std()


def _filled(series):
    return _centred(series).interpolate(limit_direction="both").to_numpy()


def pcmci_plus(series, test=None):
    """A link that it leaves open counts both ways."""
    data = DataFrame(_centred(series).fillna(_GAP).to_numpy(), missing_flag=_GAP)
    # Without these shortcuts, it had not finished one table of 25 series after 15 minutes.
    large = {"max_conds_dim": 2, "contemp_collider_rule": "none"}
    options = large if len(series.links) > 10 else {"max_conds_dim": 3}
    found = PCMCI(data, test or ParCorr()).run_pcmciplus(tau_max=LAGS, pc_alpha=LEVEL, **options)
    return np.isin(found["graph"], ["-->", "o-o", "x-x"]).transpose(2, 0, 1)


def pcmci_plus_nonlinear(series):
    """With Gaussian processes and distance correlation."""
    from tigramite.independence_tests.gpdc import GPDC

    return pcmci_plus(series, GPDC())


def granger(series):
    """An F-test of each series' lags in a VAR. The link goes to the most significant lag."""
    fit, width = VAR(_filled(series)).fit(LAGS), len(series.links)
    links = np.zeros((1 + LAGS, width, width), bool)
    inverse = np.linalg.inv(fit.endog_lagged.T @ fit.endog_lagged)
    for cause in range(width):
        terms = 1 + cause + width * np.arange(LAGS)
        slopes, block = fit.params[terms], inverse[np.ix_(terms, terms)]
        wald = (slopes * np.linalg.solve(block, slopes)).sum(0) / np.diag(fit.sigma_u)
        linked = stats.f.sf(wald / LAGS, LAGS, fit.df_resid) < LEVEL
        strongest = (slopes**2 / np.diag(block)[:, None]).argmax(0)
        links[1 + strongest[linked], cause, np.flatnonzero(linked)] = True
    return links


def var_lingam(series):
    fit = lingam.VARLiNGAM(LAGS, criterion=None, prune=True, random_state=0).fit(_filled(series))
    return fit.adjacency_matrices_.transpose(0, 2, 1) != 0


PEERS = {"PCMCI+": pcmci_plus, "VAR Granger": granger, "VARLiNGAM": var_lingam}
