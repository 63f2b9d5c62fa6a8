//! What a ledger is about. With it, the rows make a study without the scenario. State files hold it as JSON.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::devices::KINDS;
use crate::methods::Settings;
use crate::model::{Device, Kind, Microgrid, PowerUnit, Problem, Role};
use crate::operation::Calendar;
use crate::scenario::{Baseline, ReplayTable, Scenario};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    pub calendar: Calendar,
    pub power_unit: PowerUnit,
    pub currency: Option<String>,
    pub method: Settings,
    /// As the first step had it.
    pub replay: ReplayTable,
    pub baseline: Option<Baseline>,
    /// The scenario first.
    pub inputs: Vec<InputFile>,
    pub microgrids: Vec<MicrogridLayout>,
    pub limits: Vec<String>,
    pub extras: Vec<Extra>,
    /// For each series that is forecast.
    pub pasts: Vec<Past>,
}

/// A microgrid's column that only some runs have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Extra {
    /// 1 where it can import nothing.
    Outage,
    Bid,
    ImbalanceCost,
    NetworkPrice,
    CongestionRent,
    /// What its devices draw.
    Reactive,
    ReactiveCost,
    TierCharges,
    FixedCharge,
    Emissions,
}

impl Extra {
    pub fn name(self) -> &'static str {
        let names = [
            "outage",
            "bid",
            "imbalance_cost",
            "network_price",
            "congestion_rent",
            "reactive",
            "reactive_cost",
            "tier_charges",
            "fixed_charge",
            "emissions",
        ];
        names[self as usize]
    }

    fn of(scenario: &Scenario, first: &Problem) -> Vec<Self> {
        let any = |is_so: fn(&Device) -> bool| first.microgrids.iter().flat_map(|grid| &grid.devices).any(is_so);
        let (has_bids, has_limits) = (scenario.tables.day_ahead.is_some(), !first.network.limits.is_empty());
        let mut tariffs = scenario.tables.microgrids.iter().flat_map(|grid| &grid.tariff);
        let all = [
            (Self::Outage, true),
            (Self::Bid, has_bids),
            (Self::ImbalanceCost, has_bids),
            (Self::NetworkPrice, has_limits),
            (Self::CongestionRent, has_limits),
            (Self::Reactive, any(|device| device.kind.role == Role::Reactive)),
            (Self::ReactiveCost, any(|x| x.kind.role == Role::Reactive && x.formulation.variables[0].linear[0] > 0.0)),
            (Self::TierCharges, any(|device| device.kind.role == Role::Tier)),
            (Self::FixedCharge, tariffs.any(|tariff| tariff.fixed_per_month.is_some())),
            (Self::Emissions, any(|device| device.emissions.is_some())),
        ];
        all.into_iter().filter_map(|(extra, is_present)| is_present.then_some(extra)).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InputFile {
    pub file: String,
    pub sha256: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MicrogridLayout {
    pub name: String,
    pub shed_price: Option<f64>,
    pub has_tariff: bool,
    /// The names of its peak charges.
    pub peak_charges: Vec<String>,
    pub devices: Vec<DeviceLayout>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceLayout {
    pub name: String,
    #[serde(serialize_with = "table_of", deserialize_with = "by_table")]
    pub kind: &'static Kind,
    pub switches: bool,
    pub has_reactive: bool,
    /// The least and most net supply that its ratings allow in the first slot.
    pub range: (f64, f64),
    pub store: Option<StoreLayout>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct StoreLayout {
    pub capacity: f64,
    pub initial: f64,
    /// The energy that it loses by giving one unit of power for a slot.
    pub drawn_per_power: f64,
}

/// The latest values of a series before a run, and what a given forecast had said of them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Past {
    pub actual: Vec<f64>,
    pub expected: Vec<f64>,
}

impl Layout {
    /// `first` is the run's first slot.
    pub fn new(scenario: &Scenario, calendar: Calendar, first: &Problem, pasts: Vec<Past>) -> Self {
        let tables = &scenario.tables;
        let own = InputFile { file: "the scenario".into(), sha256: scenario.sha256.clone() };
        let files = scenario.inputs.iter();
        let files =
            files.map(|input| InputFile { file: input.path.display().to_string(), sha256: input.sha256.clone() });
        let grid = |grid: &Microgrid| MicrogridLayout {
            name: grid.name.clone(),
            shed_price: grid.shed_price(),
            has_tariff: grid.with_role(Role::Meter).next().is_some(),
            peak_charges: grid.with_role(Role::Peak).map(|charge| charge.name.clone()).collect(),
            devices: grid
                .named_devices()
                .iter()
                .zip(grid.own_reactive())
                .map(|(x, own)| DeviceLayout::new(x, own.is_some()))
                .collect(),
        };
        Self {
            calendar,
            power_unit: tables.power_unit,
            currency: tables.currency.clone(),
            method: tables.method.clone(),
            replay: ReplayTable { commit_slots: calendar.commit_slots, ..tables.replay.clone() },
            baseline: None,
            inputs: std::iter::once(own).chain(files).collect(),
            microgrids: first.microgrids.iter().map(grid).collect(),
            limits: first.network.named().iter().map(|limit| limit.name.clone()).collect(),
            extras: Extra::of(scenario, first),
            pasts,
        }
    }
}

impl DeviceLayout {
    fn new(device: &Device, has_reactive: bool) -> Self {
        let store = device.store().map(|(state, store)| StoreLayout {
            capacity: store.capacity,
            initial: state.initial,
            drawn_per_power: state.inputs.iter().fold(0.0, |most: f64, (_, effect)| most.max(-effect[0])),
        });
        Self {
            name: device.name.clone(),
            kind: device.kind,
            switches: device.formulation.commitment.is_some(),
            has_reactive,
            range: device.formulation.rated_supply(0),
            store,
        }
    }
}

fn table_of<S: Serializer>(kind: &&Kind, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(kind.table)
}

fn by_table<'de, D: Deserializer<'de>>(deserializer: D) -> Result<&'static Kind, D::Error> {
    let table = String::deserialize(deserializer)?;
    KINDS.iter().copied().find(|kind| kind.table == table).ok_or_else(|| de::Error::custom("unknown kind of device"))
}
