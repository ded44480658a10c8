"""The predictive learner, which forecasts each slot and plans for the forecast with headroom.

PerOnE is its fallback. The plan is mixed with PerOnE's shares according to how well each has done,
and a slot that has no plan gets PerOnE's shares alone. docs/model.md explains the method.
"""

from dataclasses import replace

from perone.learning import forecast, guard
from perone.learning.carry import Carry
from perone.learning.forecast import Change, Forecast
from perone.learning.learners.interface import Fallback, Learned, Lesson, OnlineLearner, Proposal
from perone.learning.memory import Memory
from perone.learning.predictor import Outlook, Predictor, plan_for, planned
from perone.model.network import Network
from perone.optimum.expected import planned_shares


class Predictive(OnlineLearner[Predictor]):
    """The learner of the kind "predictive". `OnlineLearner` describes the methods."""

    state_type = Predictor
    part = "predictor"

    def start(self, network: Network) -> Predictor:
        return Predictor(forecast.start(network), guard.Guard())

    def fallback(self, state: Predictor, slot: int) -> Fallback | None:
        outlook = state.outlook(slot)
        if not outlook:
            return "not_next"
        return None if outlook.plan else "planning_failed"

    def propose(self, network: Network, state: Predictor, window: Memory, slot: int) -> Proposal:
        outlook = state.outlook(slot)
        if not outlook or not outlook.plan:
            raise ValueError("there is no plan for this slot; call `fallback` before `propose`")
        return Proposal(planned_shares(network, outlook.plan.log_price), state.guard.trust)

    def learn(self, state: Predictor, lesson: Lesson) -> Learned[Predictor]:
        """Return the state after a slot, with a plan for the slot that is to be decided next.

        A slot that arrives out of order changes nothing, because the forecast is already past it.
        """
        if lesson.late:
            return Learned(state)
        network, window = lesson.network, lesson.window

        # Adjust the trust in plans, by how this slot's plan did against PerOnE.
        weighing, cost = state.guard, network.objective.cost
        if lesson.proposed:
            weighing = guard.learn(weighing, cost(lesson.loads), cost(lesson.perone_loads))

        # If the forecast was for this slot, learn from its error.
        latest = state.forecast
        if latest.slot == lesson.slot:
            change = window.change or forecast.no_change(network)
            change = forecast.learn_change(network, change, latest, lesson.demand)
            window = replace(window, change=change)
            latest = forecast.learn_error(network, latest, lesson.shares, lesson.loads)

        def usual_change(slot: int) -> Change:
            return (lesson.other_window(slot) or window).change or forecast.no_change(network)

        # Forecast the following slot.
        coming = network.schedule.slots_after(lesson.slot, 1 + lesson.delay_slots)
        changes = [usual_change(slot) for slot in coming]
        next_forecast = forecast.advance(network, latest, lesson.slot, lesson.demand, changes[0])

        # Plan the slot to be decided next. With a late feed, that slot lies further ahead, and the
        # plans for the slots in between are kept until those slots are observed.
        waiting = tuple(each for each in state.outlooks if each.forecast.slot > lesson.slot)
        newest_plan = state.outlooks[-1].plan if state.delay_slots else state.plan
        if lesson.delay_slots:
            errors = _errors_at_horizon(state, lesson, next_forecast)
            distant = forecast.extend(network, next_forecast, changes[1:], errors)
            outlook = Outlook(distant, plan_for(lesson.network_now, distant, newest_plan))
            waiting = *(each for each in waiting if each.forecast.slot != distant.slot), outlook
            plan = None
        else:
            plan = plan_for(lesson.network_now, next_forecast, newest_plan)
        state = Predictor(next_forecast, weighing, plan, lesson.delay_slots, waiting)
        return Learned(state, window, trust=weighing.trust)

    def expects(self, state: Predictor, slot: int) -> Forecast | None:
        outlook = state.outlook(slot)
        return outlook.forecast if outlook else None

    def replan(self, network: Network, state: Predictor) -> Predictor:
        return planned(network, state)

    def carry(self, carry: Carry, state: Predictor) -> Predictor:
        return carry.predictor(state)

    def fits(self, network: Network, state: Predictor) -> bool:
        return len(state.forecast.demand) == len(network.demand_ids)


def _errors_at_horizon(state: Predictor, lesson: Lesson, next_forecast: Forecast) -> Forecast:
    """Return a forecast whose spread and gain suit predictions across the feed's delay.

    Such predictions are less accurate than those for the very next slot, so their errors are
    learned separately, from the outlook that was made for the lesson's slot. If the delay has
    changed, learning starts again from a guess. The result's demand is not meant to be used.
    """
    if state.delay_slots != lesson.delay_slots:
        return forecast.widened(next_forecast, lesson.delay_slots)
    errors, outlook = state.outlooks[-1].forecast, state.outlook(lesson.slot)
    if not outlook:
        return errors
    foreseen = replace(errors, demand=outlook.forecast.demand, surprise=outlook.forecast.surprise)
    return forecast.learn_error(lesson.network, foreseen, lesson.shares, lesson.loads)
