"""Each simulation's kernel in whole-array NumPy. They take the kernels' own arrays, and give their main totals.

They do less than the kernels, which also keep the tallies behind the other tables, and they use NumPy's faster
generator in place of the keyed stream. Both favour NumPy.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse, special

from mortgagelab.kernels.annuities import ANNUITY, BULLET, INTEREST_ONLY, INVESTMENT, LIFE, LINEAR, SAVINGS
from mortgagelab.kernels.expressions import OPERATIONS

rng = np.random.default_rng(0)


def annuity_factor(rate, periods):
    rate = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
    return -np.expm1(-periods * np.log1p(rate)) / rate


def _debt_paths(homes, cases, c, variable):
    """(quarter, household): debt service, and the mortgage. Without a moratorium."""
    balance, rate, payment = homes.debt.copy(), homes.debt_rate.copy(), homes.payment
    with np.errstate(all="ignore"):
        months = np.nan_to_num(
            np.ceil(-np.log1p(-rate / 12 * balance / payment) / np.log1p(rate / 12) - 1e-7), nan=np.inf, posinf=np.inf
        )
    service, mortgage = [], [homes.mortgage]
    for change in np.diff(cases.short_rate[c]):
        rate, paid = np.maximum(rate + change, 0) if variable else rate, 0.0
        payment = balance / annuity_factor(rate / 12, np.maximum(months, 1)) if variable else payment
        for _ in range(3):
            interest = balance * rate / 12
            due = np.where(np.isinf(months), interest, np.minimum(np.maximum(payment, interest), balance + interest))
            balance, paid, months = balance + interest - due, paid + due, months - 1
        service.append(paid)
        mortgage.append(balance * homes.mortgage / homes.debt)
    return np.array(service), np.array(mortgage)


def default_risk(homes, blocks, workers, market, cases, terms, tally):
    """Defaulted exposure by case."""
    n, quarters, draws = len(homes.unit), cases.short_rate.shape[1] - 1, terms.draws
    home = np.repeat(np.arange(n), np.diff(homes.first_worker))
    add = sparse.csr_array((np.ones(len(home)), (home, np.arange(len(home)))), shape=(n, len(home)))
    risk, u = market.start_risk[workers.risk_class][:, None], rng.random((len(home), draws))
    errors = [special.ndtri(np.where(workers.unemployed[:, None], u * risk, risk + u * (1 - risk)))]
    for _ in range(quarters):
        errors.append(
            market.persistence * errors[-1] + np.sqrt(1 - market.persistence**2) * rng.standard_normal(u.shape)
        )
    variable, scruple, totals = rng.random((n, draws)) < homes.variable[:, None], rng.random((n, draws)), []
    for c in range(len(cases.wages)):
        (service, mortgage), (floating, owed) = (_debt_paths(homes, cases, c, kind) for kind in (False, True))
        cash, alive, total = np.repeat(homes.deposits[:, None], draws, axis=1), np.ones((n, draws), bool), 0.0
        exposure = homes.weight[:, None]
        spell, first, before = (
            np.zeros(u.shape, int),
            workers.unemployed[:, None] & (workers.benefit[:, None] > 0),
            homes.mortgage[:, None],
        )
        for q in range(1, quarters + 1):
            exposure = homes.weight[:, None] * before if q % terms.period == 1 else exposure
            jobless = errors[q] < market.threshold[c, workers.risk_class, q - 1][:, None]
            first, share = first & jobless, terms.replacement[np.minimum(spell // 4, len(terms.replacement) - 1)]
            benefit = np.where(
                first,
                workers.benefit[:, None],
                np.minimum(share * workers.wage[:, None] * cases.wages[c, q - 1 - spell], terms.ceiling),
            )
            earned, transfers = (
                add @ (~jobless * workers.wage[:, None]) * cases.wages[c, q],
                homes.fixed_income[:, None] + add @ (jobless * benefit),
            )
            spell, spending = (
                (spell + 1) * jobless,
                homes.fixed_costs[:, None] + homes.spending_share[:, None] * (earned + transfers),
            )
            cash += (
                earned * (1 - terms.tax_rate)
                + transfers
                + np.maximum(cash, 0) * cases.deposit_rate[c, q] / 4
                - spending
            )
            cash -= np.where(variable, floating[q - 1][:, None], service[q - 1][:, None])
            after = np.where(variable, owed[q][:, None], mortgage[q][:, None])
            securities = (
                homes.stocks * cases.stock_prices[c, q] + homes.bonds * cases.bond_prices[c, q] + homes.other_assets
            )
            fails = (cash < -securities[:, None]) & (before > 0) | (scruple < cases.strategic[c]) & (
                homes.house[:, None] * cases.house_prices[c, q] < after
            )
            total, alive, before = total + (exposure * (alive & fails)).sum(), alive & ~fails, after
        totals.append(total)
    return np.array(totals)


def _terms(index, state, static):
    """The value of each of an Index's terms. What all rows share stays a number."""
    program = index.program
    values = [*state, *static, *program.constants]
    for operation, a, b, c in program.steps:
        if (name := OPERATIONS[operation]) == "piecewise":  # Steps only.
            pieces = program.pieces[b:c]
            values.append(pieces[np.searchsorted(pieces[:, 0], values[a], "right") - 1, 2])
        elif name == "fill":
            values.append(np.where(np.isnan(values[a]), values[b], values[a]))
        else:
            function = getattr(np, name)
            values.append(1.0 * function(*(values[a], values[b])[: function.nin]))
    return [values[row] for row in index.row]


def _columns(*records):
    return SimpleNamespace(**{name: np.array(x[name]) for x in records for name in x.dtype.names})


def rate_shock(who, hurdle, shocks, rules, tally):
    """Gross payments by shock, in the paper's years."""
    p, coefficient = _columns(who.loans, who.parts), hurdle.terms.coefficient
    n, sizes, totals = len(who.unit), np.diff(who.first), []
    owner, years, starts = np.repeat(np.arange(n), sizes), np.ceil(p.left / 12), who.first[:-1]
    is_io, saves = np.isin(p.kind, [INTEREST_ONLY, BULLET])[:, None], np.isin(p.kind, [SAVINGS, LIFE])
    for s, repays in enumerate(shocks.repayments):
        balance, saved = (
            np.repeat(x[:, None], rules.draws if repays else 1, axis=1) for x in (p.balance, p.saved_by_year)
        )
        rate, reset, row, total = p.coupon, p.fixed, np.searchsorted(shocks.period_edges, p.reset_months), 0.0
        for t in range(shocks.rates.shape[1] // 12):
            due, left = (reset <= 12 * (t + 1)) & (reset < p.left), np.maximum(years - t, 1)
            offered = shocks.rates[s, 12 * t, row, p.column]
            rate = np.where(due & ~np.isnan(offered), offered, rate)
            reset = np.where(due, reset + p.reset_months * ((12 * (t + 1) - reset) // p.reset_months + 1), reset)
            balance *= (years > t)[:, None]
            if repays:
                debt = np.add.reduceat(balance, starts) + 1e-9
                state = [
                    np.add.reduceat(balance * is_io, starts) / debt,
                    np.add.reduceat(balance * rate[:, None], starts) / debt,
                    debt / who.house[:, None],
                ]
                state = [debt, *state, 1.0 * (state[2] > 1), (who.age + t)[:, None], 0, 0, 0]
                group, index = np.searchsorted(hurdle.group_edges, state[1], "right"), [0.0, 0.0]
                for k, term in enumerate(_terms(hurdle.terms, state, hurdle.terms.static.T[..., None])):
                    index = [
                        x + coefficient[0, e::2, k][group] * term
                        if k
                        else np.take_along_axis(coefficient[:, e::2, 0], group, 1)
                        for e, x in enumerate(index)
                    ]
                chosen = rng.standard_normal(debt.shape) < index[0]
                amount, owed = np.zeros(debt.shape), np.maximum(balance - saved, 0)
                amount[chosen] = np.exp(
                    index[1][chosen] + hurdle.sigma[group[chosen]] * rng.standard_normal(chosen.sum())
                )
                ahead = np.cumsum(owed, axis=0) - owed
                balance -= np.clip(amount[owner] - (ahead - ahead[starts][owner]), 0, owed)
            factor = annuity_factor(rate, left)
            principal = np.select([p.kind == ANNUITY, p.kind == LINEAR], [1 / factor - rate, 1 / left])[:, None]
            on_balance = np.select([saves, p.kind == INVESTMENT], [1 / factor - rate, p.deposit_share])[:, None]
            deposit = np.maximum(balance * on_balance - saved * (saves / factor)[:, None], 0)
            total += (balance * (rate[:, None] + principal) + deposit).sum() / balance.shape[1]
            balance, saved = balance * (1 - principal), saves[:, None] * (saved * (1 + rate[:, None]) + deposit)
        totals.append(total)
    return np.array(totals)


def _discounted_balance(kind, coupon, market, left, fixed, level):
    gap = (coupon - market) / (1 + market) + 1e-15
    rising = np.expm1(fixed * np.log1p(gap)) / gap / (1 + market)
    linear = level - (level - fixed * (1 - market * level)) / market / left
    return np.select(
        [kind == ANNUITY, kind == LINEAR],
        [rising + (level - rising) / -np.expm1(-left * np.log1p(coupon)), linear],
        level,
    )


def _incentive(kind, balance, saved, free, c, m, left, fixed, tax, cost):
    level = annuity_factor(m, fixed)
    old, new, unsaved = (
        _discounted_balance(k, rate, m, left, fixed, level) for k, rate in ((kind, c), (kind, m), (0 * kind, c))
    )
    added = (1 - tax) * (np.maximum(balance - free, 0) * np.maximum(c * old - m * new, 0) + cost)
    net = np.where(kind == SAVINGS, (balance - saved) * unsaved, balance * old)
    return np.maximum((c - m) * net - tax * (c * balance * old - m * (balance + added) * new) - added, 0)


def cash_flows(loans, parts, model, equity, paths, block, out):
    """Interest by scenario, for recast loans with no LTV. The incentive is worked out only where it can be positive."""
    o, coefficient = _columns(loans, parts), np.ascontiguousarray(model.terms.coefficient.transpose(1, 2, 0))
    totals, annuity, linear, savings = [], o.kind == ANNUITY, o.kind == LINEAR, o.kind == SAVINGS
    for s, market in enumerate(paths.market):
        balance, saved, rate, fixed, staying, total = (
            o.balance,
            o.saved,
            o.coupon / 12,
            o.fixed,
            np.ones(len(o.kind)),
            0.0,
        )
        for t in range(int(o.left.max())):
            left, month, resets = np.maximum(o.left - t, 1), o.month[0] + t + 1, fixed <= 0
            discount, annuities, end = (
                paths.discount[s],
                paths.annuity[s],
                t + np.minimum(o.reset_months, left).astype(int),
            )
            forward = (discount[t] - discount[end]) / (annuities[end] - annuities[t]) + o.spread / 12
            rate, fixed = np.where(resets, forward, rate), np.where(resets, o.reset_months, fixed)
            period, incentive = np.minimum(fixed, left), np.zeros(len(rate))
            offered = market[np.searchsorted(paths.period_edges, period), max(t + 1 - paths.lag, 0)]
            rows = np.flatnonzero(((rate > offered + 1e-12) | savings) & (balance > 0))
            incentive[rows] = (
                _incentive(
                    *(x[rows] for x in (o.kind, balance, saved, o.free, rate, offered, left, period, o.tax, o.cost))
                )
                / 1000
            )
            state = [month, o.age + t + 1, balance, 0, 12 * rate, 12 * offered, incentive, 0, 0, 0]
            terms = [(k, x) for k, x in enumerate(_terms(model.terms, state, model.terms.static.T)) if np.ndim(x) or x]
            seasoning = sum(coefficient[0, k] * x for k, x in terms if coefficient[0, k, 0])
            hazard = np.exp(-np.exp(-sum(coefficient[1, k] * x for k, x in terms))) * special.expit(seasoning)
            sinking, paying = 1 / annuity_factor(rate, left) - rate, staying * (1 - paths.default[s, t])
            rest = balance * (1 - np.select([left <= 1, annuity, linear], [1.0, sinking, 1 / left]))
            total += (paying * balance) @ rate
            balance, staying, fixed = rest * (1 - paths.curtailment[s, o.kind, t]), paying * (1 - hazard), fixed - 1
            saved = np.minimum(saved + np.maximum(rest - saved, 0) * sinking, balance)
        totals.append(total)
    return np.array(totals)


def budgets(o, income, expected, e, k, out):
    """The surveyed owners' mortgages by year."""
    income, expected = income[:, o.source], expected[:, o.source]
    mortgage, rate, payment, fixed, consumer, liquid, house = (
        o.mortgage,
        o.rate,
        o.payment,
        o.fixed_years,
        o.consumer,
        o.liquid,
        o.house,
    )
    service_ratio, totals = (
        payment / np.maximum(np.maximum(income[0], o.normal_income), o.least_consumption),
        [mortgage.sum()],
    )
    for t in range(1, len(e.cpi)):
        cash = (
            liquid
            * (1 + k.deposit_rate + o.stock_share * (e.stock_prices[t] / e.stock_prices[t - 1] - 1 - k.deposit_rate))
            + income[t]
        )
        mortgage, consumer, least = (
            mortgage * (1 + rate),
            consumer * (1 + e.consumer_rate[t - 1]),
            o.least_consumption * e.cpi[t],
        )
        due, other = np.minimum(payment, mortgage), np.minimum(o.consumer_payment, consumer)
        paid, target = (
            np.minimum(due + other, np.maximum(cash - least, 0)),
            e.wages[t] * k.kappa_0 * (expected[t] / e.wages[t]) ** k.kappa_1,
        )
        honoured, liquid = paid / np.maximum(due + other, 1e-9), np.clip(cash - paid - least, 0, target)
        mortgage, consumer, house, fixed = (
            mortgage - honoured * due,
            consumer - honoured * other,
            house * e.house_prices[t] / e.house_prices[t - 1],
            fixed - 1,
        )
        refix = (fixed <= 0) & (mortgage > 0)
        fixed = np.where(refix, k.periods[np.searchsorted(k.period_edges[:-1], rng.random(len(rate)))], fixed)
        rate = np.where(
            refix, e.mortgage_rate[t] + k.premium * (np.minimum(mortgage / house, 2) - e.mean_new_ltv[t]), rate
        )
        payment = np.where(
            refix, np.maximum(service_ratio * income[t], mortgage * (rate + o.least_redemption)), payment
        )
        totals.append(mortgage.sum())
    return np.array(totals)
