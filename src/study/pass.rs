//! One pass over the period: the simulator's part of the protocol, with the built-in market quoting the prices.

use std::time::{Duration, Instant};

use super::checkpoint::Checkpoint;
use super::{Link, Progress, StudyError};
use crate::controller::{DEFAULT_RUN, Quote, Reply, Request, Settle, Step};
use crate::fields::{Fault, Window};
use crate::model::Market;
use crate::operation::Calendar;
use crate::operation::ledger::{Book, Extra, Ledger};
use crate::scenario::{Baseline, ForecastKind, NoiseBase, Scenario, Update};
use crate::series::utc_text;

/// The most work that an interruption loses.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub scenario: &'a Scenario,
    pub calendar: Calendar,
    pub slots: usize,
    pub forecast: ForecastKind,
    pub baseline: Option<Baseline>,
}

/// What a pass leaves behind.
pub struct Record {
    /// Absent if not even the first slot was feasible.
    pub ledger: Option<Ledger>,
    /// Why no plan could be made after the ledger's last slot, if that ended the pass.
    pub stopped: Option<String>,
}

impl Pass<'_> {
    /// Reads all the data once, so that a fault in December does not wait for the study to get there.
    pub fn check_data(&self) -> Result<(), StudyError> {
        let (mut slot, mut read_until) = (0, 0);
        while slot < self.slots {
            let stage = self.calendar.stage(slot);
            let next = slot + stage.committed_slots;
            if next >= self.slots || next > read_until {
                self.read(self.window(slot, stage.planned_slots)).map_err(|fault| self.at(slot, fault.into()))?;
                read_until = slot + stage.planned_slots;
            }
            slot = next;
        }
        Ok(())
    }

    fn read(&self, window: Window) -> Result<(), Fault> {
        let (scenario, tables) = (self.scenario, &self.scenario.tables);
        let is_filed =
            self.forecast == ForecastKind::Hedged || tables.replay.base(self.forecast) == Some(NoiseBase::File);
        for (grid, series) in tables.microgrids.iter().flat_map(|grid| grid.uncertain().map(move |one| (grid, one))) {
            let place = format!("microgrids.{}.{}", grid.name, series.key);
            if series.actual.is_none() && !series.is_optional {
                return Err(Fault::new(
                    place,
                    "is missing; a replay has no simulator to send it, so give it in the scenario",
                ));
            }
            if let Some(given) = series.given.filter(|_| is_filed) {
                scenario.values(given, window).map_err(|cause| Fault::new(format_args!("{place}_forecast"), cause))?;
            }
        }
        scenario.problem(window, Update::default())?;
        let expected = Update { is_uncertain: self.forecast != ForecastKind::Perfect, ..Update::default() };
        if expected.is_uncertain && scenario.has_surprises() {
            scenario.problem(window, expected)?;
            self.market(window, true)?;
        }
        for update in [Update::default(), expected] {
            scenario.imbalance_prices(window, update, None)?;
        }
        self.market(window, false).map(drop)
    }

    pub fn run(
        &self,
        link: &mut dyn Link,
        mut checkpoint: Checkpoint,
        progress: &dyn Progress,
    ) -> Result<Record, StudyError> {
        let first = link.local().and_then(|controller| checkpoint.resume(controller)).unwrap_or(0);
        if first > 0 {
            progress.resumed(&checkpoint.pass, first);
        }
        let mut saved: Option<Instant> = None;
        for slot in first..self.slots {
            match self.carry_out(link, slot).map_err(|error| self.at(slot, error)) {
                Err(StudyError::Infeasible(cause)) => {
                    return Ok(Record { ledger: link.ledger()?, stopped: Some(cause) });
                }
                carried_out => carried_out?,
            }
            progress.advanced(1);
            if saved.is_none_or(|saved| saved.elapsed() >= CHECKPOINT_INTERVAL) || slot + 1 == self.slots {
                link.local().map_or(Ok(()), |controller| checkpoint.save(controller))?;
                saved = Some(Instant::now());
            }
        }
        Ok(Record { ledger: link.ledger()?, stopped: None })
    }

    /// The run reads the slot's values from the scenario's files.
    pub fn step(&self, slot: usize) -> Step {
        Step {
            run: DEFAULT_RUN.into(),
            horizon: slot as i64,
            start: Some(self.calendar.time(slot)),
            slots: (self.baseline == Some(Baseline::PerfectForesight)).then_some(self.slots - slot),
            forecast: Some(self.forecast),
            baseline: self.baseline,
            ..Step::default()
        }
    }

    fn carry_out(&self, link: &mut dyn Link, slot: usize) -> Result<(), StudyError> {
        let (mut request, mut market) = (Request::from(self.step(slot)), None);
        loop {
            request = match link.ask(&request)? {
                Reply::Probe(probe) => {
                    let slots = probe.purchases.values().next().map_or(0, Vec::len);
                    let known = market.take().map_or_else(
                        || self.market(self.window(slot, slots), self.forecast != ForecastKind::Perfect),
                        Ok,
                    )?;
                    probe.quoted_by(market.insert(known)).into()
                }
                Reply::Setpoints(present) if self.scenario.tables.method.name.asks_prices() => {
                    let known = market.take().map_or_else(|| self.market(self.window(slot, 1), false), Ok)?;
                    let price =
                        known.price(0, present.microgrids.values().map(|grid| grid.bid.unwrap_or(grid.purchase)).sum());
                    let (run, prices) = (present.run.clone(), Some(Quote::ForAll(vec![price])));
                    Settle { run, horizon: present.horizon, prices, ..Settle::default() }.into()
                }
                Reply::Setpoints(_) | Reply::Ok(_) => return Ok(()),
                other => return Err(other.into()),
            };
        }
    }

    /// The microgrids' own costs, and the area under the market's price. `None` where tariffs are the whole price.
    pub fn system_cost(&self, ledger: &Ledger) -> Option<f64> {
        self.scenario.tables.market.as_ref()?;
        let (market, hours) = (self.market(self.window(0, ledger.slots), false).ok()?, self.calendar.horizon.hours());
        let in_slot = |t: usize| {
            let rent = |book: &Book| {
                if ledger.layout.replay.charge_congestion { book.get(Extra::CongestionRent, t) } else { 0.0 }
            };
            let own =
                ledger.books.iter().map(|book| book.cost[t] - hours * book.price[t] * book.purchase[t] - rent(book));
            own.sum::<f64>()
                + hours * market.of_slot(t).integral(ledger.books.iter().map(|book| book.purchase[t]).sum())
        };
        Some((0..ledger.slots).map(in_slot).sum())
    }

    fn window(&self, slot: usize, slots: usize) -> Window {
        self.calendar.window(self.scenario, slot, slots)
    }

    fn market(&self, window: Window, is_uncertain: bool) -> Result<Market, Fault> {
        let cause =
            "is missing; a replay has no simulator to quote prices, so add one, or give every microgrid a tariff";
        self.scenario
            .market(window, Update { is_uncertain, ..Update::default() })?
            .ok_or_else(|| Fault::new("market", cause))
    }

    fn at(&self, slot: usize, error: StudyError) -> StudyError {
        error.within(format_args!("in the horizon from {}", utc_text(self.calendar.time(slot).timestamp())))
    }
}
