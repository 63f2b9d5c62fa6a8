//! One step: forecast, plan if that is due, find the slot's setpoints, and book them.

mod aims;
mod bidding;
mod planning;

use std::sync::Arc;

use super::ahead::Ahead;
use super::booking::{Booked, Done};
use super::forecast::{self, Forecast, Forecaster, Source};
use super::ledger::{Layout, Ledger, MOST_VALUES, Planning};
use super::plan::Terms;
use super::scene::Scene;
use super::{Calendar, InForce, Latest, OUTLOOK_HOURS, Operation, Step};
use crate::fields::{Fault, fitted};
use crate::model::{Problem, Role};
use crate::scenario::{Baseline, ForecastKind, NoiseBase, ReplayTable, Scenario};
pub use planning::Due;

pub struct Turn {
    scene: Scene,
    calendar: Calendar,
    kind: ForecastKind,
    /// Present in a run's first slot.
    layout: Option<Layout>,
    /// This slot with its true values, and those by series.
    actual: Problem,
    actuals: Vec<Vec<f64>>,
    forecasts: Vec<Forecast>,
    /// By series, what had been forecast for this slot.
    predicted: Vec<f64>,
    expected: Vec<Vec<f64>>,
    in_force: Option<Arc<InForce>>,
    ahead: Arc<Ahead>,
    settled: usize,
    /// The horizon to plan before the slot is carried out, and then how that went.
    pub due: Option<(Problem, Due)>,
    planning: Option<Planning>,
    has_bid: bool,
    /// What it really costs to be short and long in this slot.
    imbalance_prices: [f64; 2],
    warnings: Vec<String>,
}

pub struct Finished {
    pub operation: Operation,
    /// The slot with its true values.
    pub problem: Problem,
    pub booked: Vec<Booked>,
}

impl Turn {
    /// `run` is absent in the first slot. Under a baseline, `scenario` has been [`varied`](super::varied).
    pub fn new(scenario: &Scenario, run: Option<(&Operation, &Ledger)>, step: &Step) -> Result<Self, Fault> {
        let (operation, ledger) = run.unzip();
        let (calendar, mut scene) = begin(scenario, run, step)?;
        let (slot, window) = (scene.slot, scene.window(calendar.horizon.slots));
        let mut sources = forecast::sources(scenario, &mut scene.step.microgrids, (&calendar, window), ledger)?;
        let actuals: Vec<Vec<f64>> = sources.iter().map(|source| Vec::from_iter(source.actual)).collect();
        let actual = scene.problem(scenario, (1, 0), actuals.iter().map(Vec::as_slice))?;
        if let Some(ledger) = ledger {
            fits(ledger, &actual)?;
        }

        let before = operation.and_then(|operation| operation.in_force.clone());
        let gate = bidding::due(scenario, &scene, &calendar);
        let in_force = before
            .clone()
            .filter(|in_force| slot < in_force.until && gate.is_none() && !step.company.is_some_and(|x| x.afresh));
        let kind = in_force.as_ref().map_or_else(|| kind(scenario, &scene.step, &sources), |x| Ok(x.kind))?;
        scene.is_uncertain = kind != ForecastKind::Perfect;
        let rest = |of: fn(&InForce) -> &Vec<Vec<f64>>, series: usize| {
            before.as_deref().and_then(|x| of(x)[series].get(slot - x.plan.first..)).unwrap_or_default()
        };
        for (series, source) in sources.iter_mut().enumerate().filter(|(_, x)| x.given.is_empty() && in_force.is_some())
        {
            source.given = rest(|x| &x.given, series).into();
        }
        let forecaster = Forecaster { scenario, calendar: &calendar, kind, window, sources: &sources };
        let is_planned = !scene.step.baseline.is_some_and(Baseline::is_rule);
        let stage = (in_force.is_none() && is_planned).then(|| planning::stage(&scene, &forecaster, gate));
        let (planned, outlook) = (stage.map_or(1, |stage| stage.planned_slots), calendar.slots_in(OUTLOOK_HOURS));
        let mut warnings = Vec::new();
        let forecasts = if in_force.is_some() && !kind.is_hedged() {
            let stored = |(series, source): (usize, &Source)| Forecast {
                central: fitted(rest(|x| &x.forecasts, series), outlook, calendar.slots_per_day()),
                ..Forecast::of(source)
            };
            sources.iter().enumerate().map(stored).collect()
        } else {
            forecaster.forecasts(planned, if is_planned { planned + outlook } else { 1 }, &mut warnings)?
        };

        let predicted = |(series, forecast): (usize, &Forecast)| {
            let earlier =
                forecast.given.first().or(rest(|x| &x.forecasts, series).first()).filter(|_| kind.is_hedged());
            earlier.or(forecast.central.first()).copied().unwrap_or(0.0)
        };
        let expected = |(series, forecast): (usize, &Forecast)| {
            let earlier = operation.and_then(|operation| operation.expected[series].get(1..)).unwrap_or_default();
            let later = forecast.given.iter().take(calendar.slots_per_day()).skip(earlier.len());
            earlier.iter().chain(later).copied().collect()
        };
        let layout = ledger.is_none().then(|| {
            let layout = Layout::new(scenario, calendar, &actual, sources.iter().map(|x| x.past.clone()).collect());
            Layout { baseline: step.baseline, replay: ReplayTable { forecast: Some(kind), ..layout.replay }, ..layout }
        });
        let mut turn = Self {
            predicted: forecasts.iter().enumerate().map(predicted).collect(),
            expected: forecasts.iter().enumerate().map(expected).collect(),
            ahead: operation.map(|operation| operation.ahead.clone()).unwrap_or_default(),
            settled: operation.map_or(0, |operation| operation.settled),
            due: None,
            planning: None,
            has_bid: false,
            imbalance_prices: scene.imbalance_prices(scenario, 1, false)?.unwrap_or_default().map(|price| price[0]),
            scene,
            calendar,
            kind,
            layout,
            actual,
            actuals,
            forecasts,
            in_force,
            warnings,
        };
        if let Some(stage) = stage {
            turn.due = Some(turn.horizon(&forecaster, (stage, gate), before.as_ref().map(|before| &before.plan))?);
        } else if let Some(slots) = gate {
            turn.bid_by_rule(scenario, ledger, slots)?;
        }
        if turn.layout.is_some() {
            turn.warnings.extend(remarks(scenario, step, kind, &sources));
        }
        Ok(turn)
    }

    pub fn has_plan(&self) -> bool {
        self.in_force.is_some()
    }

    pub fn warn(&mut self, mut warnings: Vec<String>) {
        warnings.retain(|warning| !self.warnings.contains(warning));
        self.warnings.extend(warnings);
    }

    /// Books the slot, in a new ledger if it is the first. Nothing here can fail.
    pub fn finish<'a>(self, scenario: &Scenario, done: Done, ledger: &'a mut Option<Ledger>) -> (Finished, &'a Ledger) {
        let terms: Vec<Terms> = self.planned(scenario).iter().map(|planned| planned.terms).collect();
        let Self {
            scene,
            actuals,
            actual: problem,
            warnings,
            in_force,
            ahead,
            expected,
            settled,
            imbalance_prices,
            ..
        } = self;
        if let Some(layout) = self.layout {
            *ledger = Some(Ledger::new(Arc::new(layout)));
        }
        let (ledger, slot) = (ledger.as_mut().expect("only a first slot lacks a ledger"), scene.slot);
        ledger.push([], Vec::new());
        self.planning.into_iter().for_each(|planning| ledger.add_horizon(planning));
        ledger.books.iter_mut().for_each(|book| book.available_forecast[slot] = 0.0);
        for (series, (forecast, predicted)) in self.forecasts.iter().zip(self.predicted).enumerate() {
            let (track, book) = (&mut ledger.tracks[series], &mut ledger.books[forecast.microgrid]);
            track.expected[slot] = expected[series].first().copied().unwrap_or(f64::NAN);
            match forecast.device.map(|d| book.devices[d].device.kind.role) {
                None => book.demand_forecast[slot] = predicted,
                Some(Role::Curtailable) => book.available_forecast[slot] += predicted,
                _ => {}
            }
        }
        let (horizon, latest) =
            (scene.step.horizon, Latest { scene, actuals, terms, imbalance_prices, done, warnings });
        let booked = latest.book(scenario, &problem, ledger, None);
        let standings = booked.iter().map(|one| one.standings.clone()).collect();
        let operation = Operation { horizon, latest, standings, in_force, ahead, expected, settled };
        (Finished { operation, problem, booked }, ledger)
    }
}

/// The run's calendar, and the step's place in it.
fn begin(scenario: &Scenario, run: Option<(&Operation, &Ledger)>, step: &Step) -> Result<(Calendar, Scene), Fault> {
    let (tables, horizon, slot) = (&scenario.tables, scenario.horizon(), run.map_or(0, |(_, ledger)| ledger.slots));
    let commit_slots = step.commit_slots.unwrap_or(tables.replay.commit_slots);
    if !(1..=horizon.slots).contains(&commit_slots) {
        return Err(Fault::new(
            "commit_slots",
            format!("is {commit_slots}; give 1 to the horizon's {}", horizon.slots),
        ));
    }
    if step.slots == Some(0) {
        return Err(Fault::new("slots", "is 0; it must be at least 1"));
    }
    let first = run.map(|(_, ledger)| ledger.calendar().start).or(step.start);
    let start = first.unwrap_or_else(|| scenario.sampler(scenario.window(None)).time(0));
    let calendar =
        Calendar { start, zone: tables.time_zone, horizon, commit_slots, keeps_to_clock: step.commit_slots.is_none() };
    let (now, mut step) = (calendar.time(slot), step.clone());
    if step.day_ahead.is_some() && tables.day_ahead.is_none() {
        return Err(Fault::new("day_ahead", "is of no use without a gate; give the scenario a [day_ahead] table"));
    }
    if let Some(baseline) = step.baseline {
        for grid in &tables.microgrids {
            step.microgrids
                .get_mut(&grid.name)
                .into_iter()
                .for_each(|update| grid.forget(|role| baseline.removes(role), update));
        }
    }
    let array_offset = calendar.window(scenario, slot, 1).array_offset;
    let standings = run.map(|(operation, _)| operation.standings.clone()).unwrap_or_default();
    let before = run.map(|(operation, _)| &operation.latest.scene);
    let (is_uncertain, bids) = (before.is_none_or(|x| x.is_uncertain), before.and_then(|x| x.bids.clone()));
    Ok((calendar, Scene { step, slot, start: now, array_offset, standings, is_uncertain, bids }))
}

fn fits(ledger: &Ledger, problem: &Problem) -> Result<(), Fault> {
    let (named, known) = (problem.network.named(), &ledger.layout.limits);
    if !named.iter().map(|limit| &limit.name).eq(known) {
        return Err(Fault::new(
            "network_limits",
            "are not those of the run's first step; send the same names, in the same order",
        ));
    }
    if (ledger.slots + 1) * ledger.width > MOST_VALUES {
        return Err(Fault::new("horizon", "is past the longest run that this scenario allows; go on in a new run"));
    }
    Ok(())
}

/// What a simulator sends decides, as a scenario's choice may be meant for its files.
fn kind(scenario: &Scenario, step: &Step, sources: &[Source]) -> Result<ForecastKind, Fault> {
    use ForecastKind::{Hedged, History, Perfect};
    let (replay, any) = (&scenario.tables.replay, |is_so: fn(&Source) -> bool| sources.iter().any(is_so));
    let is_foreseen = |kind| replay.base(kind) == Some(NoiseBase::Perfect);
    let is_given = any(|source| !source.given.is_empty()) || scenario.has_forecasts();
    let own = replay.forecast.filter(|&kind| !(is_foreseen(kind) && any(|source| source.is_bare)));
    let kind = match (step.baseline, step.forecast) {
        (Some(baseline), _) if baseline.is_rule() => return Ok(Perfect),
        (Some(Baseline::PerfectForecast | Baseline::PerfectForesight), _) => Perfect,
        (_, Some(kind)) => kind,
        _ if any(|source| !source.given.is_empty()) => Hedged,
        _ => own.unwrap_or(if is_given { Hedged } else { History }),
    };
    if let Some(source) = sources.iter().find(|source| source.is_bare && is_foreseen(kind)) {
        let cause = "is one number, but a perfect forecast needs the values from this slot on; send an array";
        return Err(Fault::new(&source.place, cause));
    }
    if replay.base(kind) == Some(NoiseBase::File) && !is_given {
        let remedy = "give a microgrid a `demand_forecast`, or a renewable an `available_forecast`";
        return Err(Fault::new("replay.forecast", format!("is to come from a file, but none is named; {remedy}")));
    }
    Ok(kind)
}

/// What holds for the whole run.
fn remarks(scenario: &Scenario, step: &Step, kind: ForecastKind, sources: &[Source]) -> Vec<String> {
    let lacks = |source: &&Source| !source.is_known && source.given.is_empty() && source.own_forecast.is_none();
    let is_filed = scenario.tables.replay.base(kind) == Some(NoiseBase::File);
    let stand_ins = sources.iter().filter(|_| is_filed).filter(lacks);
    let undated = (scenario.needs_start && step.start.is_none()).then(|| {
        "the run has no start time, so days and months count from a Monday in January at 00:00; send `start`".into()
    });
    stand_ins
        .map(|source| format!("{}: has no forecast, so it takes persistence", source.place))
        .chain(undated)
        .collect()
}
