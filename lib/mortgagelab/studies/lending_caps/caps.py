"""What a policy does to the baseline's purchases. No one takes a refused buyer's place."""

from dataclasses import replace

import numpy as np

from mortgagelab.errors import assume, caution
from mortgagelab.studies.lending_caps.buyers import Buyers, Purchases
from mortgagelab.studies.lending_caps.calibration import Baseline
from mortgagelab.studies.lending_caps.policy import Policy

LEAST_DOWN = 0.01  # of spare assets; with nothing down, no price would lower the LTV


def _amortising(p: Purchases, policy: Policy) -> Purchases:
    if policy.amortisation is None:
        return p
    redemption, least = (np.maximum(own, policy.amortisation) for own in (p.redemption, p.least_redemption))
    return replace(p, redemption=redemption, least_redemption=least)


def _complies(buyers: Buyers, p: Purchases, policy: Policy) -> np.ndarray:
    """Lenders keep their own screen on the payment, which faster amortisation can break."""
    ratios = buyers.ratios(p)
    within = ratios.service <= buyers.model.settings.highest_service_to_income
    for name in ("ltv", "dti", "dsti"):
        within &= getattr(ratios, name) <= policy._cap(name, buyers.first_time(p))
    return np.asarray(within | (p.loan == 0))


def _cheaper_home(buyers: Buyers, p: Purchases, policy: Policy, delta: float) -> Purchases:
    """The dearest home that complies, with the same share of spare assets put down (eq. 6).

    An owner takes the largest loan that complies: first the new home gives way, and then the equity drawn.
    """
    s, first_time, delta = buyers.model.settings, buyers.first_time(p), max(delta, LEAST_DOWN)
    old_loan, old_house = buyers.homes["old_loan"][p.buyer], buyers.homes["old_house"][p.buyer]
    cheapest = np.minimum(max(s.cheapest_home * buyers.model._scale, 1e-6), p.price)

    def at(share: np.ndarray) -> Purchases:
        price, loan = cheapest + share * (p.price - cheapest), old_loan + share * (p.loan - old_loan)
        buying = np.clip(price - delta * (p.liquid - s.transaction_cost * price), 0, price)
        staying = np.maximum(old_house, p.price - (p.loan - loan))
        return replace(p, price=np.where(first_time, price, staying), loan=np.where(first_time, buying, loan))

    low, high = np.zeros(len(p.loan)), np.ones(len(p.loan))
    possible = _complies(buyers, at(low), policy)
    for _ in range(30):
        middle = (low + high) / 2
        fits = _complies(buyers, at(middle), policy)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return at(low).take(possible)


def _topped_up(buyers: Buyers, p: Purchases, policy: Policy) -> Purchases:
    """Consumer credit gets round an LTV cap only: the other caps count all debt."""
    loan = np.minimum(p.loan, policy._cap("ltv", buyers.first_time(p)) * p.price * (1 - 1e-12))
    p = replace(p, loan=loan, top_up=p.loan - loan)
    return p.take(_complies(buyers, p, policy) & (p.top_up <= policy.top_up_limit * p.price))


def _a_year_on(buyers: Buyers, p: Purchases, policy: Policy) -> Purchases:
    """The same home at next year's price, with the year's saving added to the costs and the down payment."""
    e, cost, year = buyers.model._economy, buyers.model.settings.transaction_cost, p.year + 1
    price = p.price * e.house_prices[year] / e.house_prices[p.year]
    saved, first_time = policy.saving_share * buyers.income[year, p.buyer], buyers.first_time(p)
    loan = np.maximum(p.loan + first_time * (1 + cost) * (price - p.price) - saved, 0)
    later = replace(p, year=year, price=price, loan=loan, liquid=p.liquid + saved * first_time)
    return later.take(year - buyers.planned.year[p.buyer] <= policy.longest_wait_years)


def purchases_under(baseline: Baseline, policy: Policy) -> Purchases:
    """The purchases that take place."""
    buyers, deltas = baseline._buyers, baseline.parameters["delta"].to_numpy()
    planned, years, mix = buyers.planned, buyers.model.scenario["year"].to_numpy(), policy.responses
    first = 1 + int(np.searchsorted(years, policy.start_year or years[0]))
    if first > len(years):
        caution(
            f"A policy starts in {policy.start_year}, after the scenario's last year, {years[-1]}, so it does nothing. Change its start_year."
        )
    elif (policy.start_year or years[0]) < years[0]:
        assume(f"A policy that starts before {years[0]}, the scenario's first year, starts then.")
    if policy.exempt_share == 1:
        return planned
    made, waiting = [planned.take(planned.year < first)], planned.take(slice(0))
    for t in range(first, len(years) + 1):
        wanted, waiting = planned.take(planned.year == t), _a_year_on(buyers, waiting, policy)
        asked = _amortising(wanted, policy)
        most = np.minimum(waiting.price, buyers.model.settings.highest_loan_to_income * buyers.income[t, waiting.buyer])
        ready, fits = _complies(buyers, waiting, policy) & (waiting.loan <= most), _complies(buyers, asked, policy)
        hit = ~fits | (asked.redemption > wanted.redemption)
        compliant, bound = Purchases.joined([asked.take(~hit), waiting.take(ready)]), asked.take(~fits)
        adjusted = [asked.take(hit & fits), _topped_up(buyers, bound.times(mix.top_up), policy)]
        if mix.cheaper_home:
            adjusted.append(_cheaper_home(buyers, bound.times(mix.cheaper_home), policy, deltas[t - 1]))
        exempt = policy._exempt(compliant.volume, asked.take(hit).volume, sum(p.volume for p in adjusted))
        free = replace(wanted, exempt=np.ones(len(fits), bool)).take(hit).times(exempt)
        made += [compliant, free, *(p.times(1 - exempt) for p in adjusted)]
        waiting = Purchases.joined([waiting.take(~ready), bound.times(mix.save_first * (1 - exempt))])
    return Purchases.joined(made)
