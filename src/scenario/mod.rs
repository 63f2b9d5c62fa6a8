//! The scenario file: read, checked, and turned into the model of any horizon.

mod advice;
mod build;
mod day_ahead;
mod factors;
mod fingerprint;
pub mod json;
mod load;
mod market;
mod network;
mod recordings;
mod replay;
pub mod shape;
mod syntax;
mod tables;

pub use build::Update;
pub use day_ahead::DayAheadUpdate;
pub use load::as_written;
pub use network::LimitUpdate;
pub use replay::{Balancing, Baseline, ForecastKind, NoiseBase, ReplayTable, StorageTarget};
pub use tables::{FeederTable, MarketTable, Tables};

use chrono::{DateTime, Utc};
use indexmap::IndexMap;

use crate::fields::{Builder, Fault, Place, Recording, Sampler, Series, Values, Window};
use crate::methods::Clock;
use crate::model::{Factors, Horizon, Market, PerSlot, Problem};
use crate::series::{Input, TimeSeries};

/// A checked scenario, with the data of the files that it names.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) tables: Tables,
    /// The SHA-256 of the scenario file's bytes, in hexadecimal.
    pub(crate) sha256: String,
    /// The load files.
    pub(crate) inputs: Vec<Input>,
    recordings: Vec<Recording>,
    /// The places of the arrays that are no daily profile.
    pub(crate) arrays: Vec<String>,
    span: Option<(DateTime<Utc>, DateTime<Utc>)>,
    /// The digest of everything but the method's settings, which flags may change.
    content: String,
    /// Whether a calendar names days or months, and no file gives a date.
    pub(crate) needs_start: bool,
}

impl Scenario {
    /// What is allowed but looks like a mistake, such as sizes a thousandfold apart.
    pub fn warnings(&self) -> Vec<String> {
        advice::warnings(self)
    }

    /// The JSON Schema of a scenario file.
    pub(crate) fn schema() -> &'static serde_json::Value {
        static SCHEMA: std::sync::LazyLock<serde_json::Value> =
            std::sync::LazyLock::new(|| schemars::schema_for!(Tables).to_value());
        &SCHEMA
    }

    /// A digest of the content, the data of its files and the method. Paths, layout and comments do not count.
    pub(crate) fn fingerprint(&self) -> String {
        fingerprint::with_settings(&self.content, &self.tables.method)
    }

    pub(crate) fn horizon(&self) -> Horizon {
        Horizon { slots: self.tables.horizon.slots, slot_minutes: self.tables.horizon.slot_minutes }
    }

    pub(crate) fn devices(&self) -> usize {
        self.tables.microgrids.iter().map(|grid| grid.devices().count()).sum()
    }

    /// Those that it asks for, in the order of results. Where there are network limits, that without them is one.
    pub(crate) fn baselines(&self) -> Vec<Baseline> {
        let mut baselines = self.tables.replay.baselines.clone();
        baselines.retain(|baseline| *baseline != Baseline::NoLimits);
        baselines.extend(self.tables.network_limits.first().map(|_| Baseline::NoLimits));
        baselines.sort();
        baselines.dedup();
        baselines
    }

    /// The start and end of the time that all files cover; `None` without files.
    pub(crate) fn span(&self) -> Option<(DateTime<Utc>, DateTime<Utc>)> {
        self.span
    }

    /// One horizon from `start`.
    pub(crate) fn window(&self, start: Option<DateTime<Utc>>) -> Window {
        Window::new(start, self.tables.horizon.slots)
    }

    pub(crate) fn clock(&self, start: Option<DateTime<Utc>>) -> Clock {
        let local = |start| self.tables.time_zone.local(start).and_utc().timestamp().div_euclid(60);
        Clock { local_minutes: start.map_or(0, local) }
    }

    /// The players in `window`, which has at least one slot. `dispatch::prepare` comes next.
    pub(crate) fn problem(&self, window: Window, update: Update) -> Result<Problem, Fault> {
        self.built(window, update, |builder| build::problem(builder, &self.tables, update))
    }

    fn built<T>(&self, window: Window, update: Update, build: impl FnOnce(&mut Builder) -> T) -> Result<T, Fault> {
        let Update { expects_readings, is_step, is_uncertain, .. } = update;
        let mut builder = Builder { expects_readings, is_step, is_uncertain, ..Builder::new(self.sampler(window)) };
        let built = build(&mut builder);
        builder.faults.into_iter().next().map_or(Ok(built), Err)
    }

    /// The prices of being short and long, if there are bids.
    pub(crate) fn imbalance_prices(
        &self,
        window: Window,
        update: Update,
        new: Option<&DayAheadUpdate>,
    ) -> Result<Option<[PerSlot; 2]>, Fault> {
        self.tables
            .day_ahead
            .as_ref()
            .map(|table| self.built(window, update, |builder| table.prices(new, builder)))
            .transpose()
    }

    /// By measured limit of `problem`: the active and reactive factors that a simulator has sent, if any.
    pub(crate) fn sent_factors(
        &self,
        problem: &Problem,
        sent: [&IndexMap<String, IndexMap<String, Values>>; 2],
    ) -> Result<Vec<Option<Factors>>, Fault> {
        let places = factors::Places::new(&self.tables.microgrids, &problem.network.buses);
        let keys = ["factors", "reactive_factors"].map(|key| Place::Top.key(key));
        self.built(Window::new(None, problem.horizon.slots), Update::default(), |builder| {
            let mut of = |name: &str| {
                let named = sent.map(|all| (None, all.get(name)));
                named[0].1.map(|_| places.factors(builder, keys.each_ref().map(|key| key.key(name)), named))
            };
            problem.network.measured().map(|limit| of(&limit.name)).collect()
        })
    }

    /// Whether it names a forecast of any series.
    pub(crate) fn has_forecasts(&self) -> bool {
        self.has_surprises()
            || self.tables.microgrids.iter().any(|grid| grid.uncertain().any(|one| one.given.is_some()))
    }

    /// Whether plans know a price or a limit only by its forecast.
    pub(crate) fn has_surprises(&self) -> bool {
        let market = self.tables.market.as_ref().is_some_and(|market| market.intercept_forecast.is_some());
        market || self.tables.microgrids.iter().any(crate::devices::MicrogridTable::has_surprises)
    }

    /// The players of the first horizon, with NaN for each series that a simulator has yet to send.
    pub(crate) fn outline(&self) -> Problem {
        build::problem(&mut self.lenient_builder(), &self.tables, Update::default())
    }

    fn lenient_builder(&self) -> Builder<'_> {
        Builder { lenient: true, ..Builder::new(self.sampler(self.window(None))) }
    }

    /// The built-in market in `window`, if there is one. Where all have tariffs it may be left out, and is then free.
    pub(crate) fn market(&self, window: Window, update: Update) -> Result<Option<Market>, Fault> {
        let market =
            self.built(window, update, |builder| builder.market(self.tables.market.as_ref(), update.market))?;
        Ok(market.or_else(|| self.is_on_tariffs().then(|| Market::polynomial(vec![vec![0.0; window.slots]; 2]))))
    }

    /// Whether tariffs are the whole price.
    pub(crate) fn is_on_tariffs(&self) -> bool {
        self.tables.market.is_none() && self.tables.microgrids.iter().all(|grid| grid.tariff.is_some())
    }

    /// One series of this scenario in `window`. The error is a cause without a place.
    pub(crate) fn values(&self, series: &Series, window: Window) -> Result<Vec<f64>, String> {
        Ok(self.sampler(window).values(series)?.into_vec(window.slots))
    }

    pub(crate) fn sampler(&self, window: Window) -> Sampler<'_> {
        Sampler::new(window, self.tables.horizon.slot_minutes, self.tables.time_zone, &self.recordings)
    }

    /// The largest size that a series ever has.
    pub(crate) fn peak(&self, series: &Series) -> f64 {
        self.sampler(self.window(None)).peak(series)
    }

    /// The data behind a series, if it comes from a file.
    pub(crate) fn recording(&self, series: &Series) -> Option<&TimeSeries> {
        match series {
            Series::File(file) => Some(&self.recordings[file.recording].data),
            _ => None,
        }
    }

    /// Every series that comes from a file, with its place.
    pub(crate) fn recordings(&self) -> impl Iterator<Item = (&str, &TimeSeries)> {
        self.recordings.iter().map(|recording| (recording.place.as_str(), &*recording.data))
    }
}
