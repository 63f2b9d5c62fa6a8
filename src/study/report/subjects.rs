//! What the report draws over time, with a value for every slot.

use super::timeline::{Grain, Reduction, Timeline};
use crate::devices::{self, KINDS};
use crate::model::Role;
use crate::operation::ledger::{Book, DeviceBook, Flow, Ledger, Planning};
use crate::study::plot::{Axis, Chart, Shape, Style, colour};

/// More lines than colours cannot be told apart.
pub const MOST_LINES: usize = 7;
/// A log axis has no zero, and smaller gaps are rounding.
pub const LEAST_GAP: f64 = 1e-12;

/// From the axis outwards, with the free sources first.
fn layers() -> Vec<(Flow, &'static str, Shape, &'static str)> {
    let mut flows = devices::flows(KINDS);
    flows.sort_by_key(|(kind, _)| kind.role);
    let side = |supplies, shape| {
        let flows = flows.iter().filter(move |(_, flow)| flow.supplies == supplies);
        flows.map(move |&(kind, flow)| (Flow::Devices(kind, flow), flow.label, shape, flow.colour))
    };
    let above =
        [(Flow::Import, "import", Shape::Above, colour::SKY), (Flow::Shed, "shed", Shape::Above, colour::VERMILLION)];
    let last =
        [(Flow::Export, "export", Shape::Below, colour::BLUE), (Flow::Demand, "demand", Shape::Steps, colour::BLACK)];
    side(true, Shape::Above).chain(above).chain(side(false, Shape::Below)).chain(last).collect()
}

pub struct Subject {
    pub title: String,
    pub axis: Axis,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    name: String,
    style: Style,
    reduction: Reduction,
    values: Vec<f64>,
}

impl Curve {
    pub fn new(name: &str, style: Style, reduction: Reduction, values: Vec<f64>) -> Self {
        Self { name: name.into(), style, reduction, values }
    }

    pub fn on(&self, timeline: &Timeline) -> Vec<f64> {
        timeline.reduce(&self.values, self.reduction)
    }
}

impl Subject {
    pub fn chart(&self, timeline: &Timeline, x: Axis, y: Axis) -> Chart {
        let chart = Chart::new(&self.title, x, y);
        self.curves.iter().fold(chart, |chart, curve| chart.slots(&curve.name, curve.style, curve.on(timeline)))
    }

    /// Flows that never occur are left out.
    pub fn dispatch(title: &str, books: &[Book], slots: usize, unit: &str) -> Self {
        let layer = |&(flow, name, shape, colour): &(Flow, &str, Shape, &'static str)| {
            let values = (0..slots).map(|t| books.iter().map(|book| book.flow(flow, t)).sum()).collect();
            Curve::new(name, Style::solid(shape, colour), Reduction::Mean, values)
        };
        let size = |curve: &Curve| curve.values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        let mut curves: Vec<_> = layers().iter().map(layer).collect();
        let largest = curves.iter().map(size).fold(0.0, f64::max);
        curves.retain(|curve| curve.style.shape == Shape::Steps || size(curve) > 1e-6 * largest);
        Self { title: title.into(), axis: Axis::linear(format!("Power ({unit})")).covering(0.0), curves }
    }

    pub fn price(ledger: &Ledger, grain: Grain, unit: &str) -> Self {
        let curve =
            |name, colour, reduction| Curve::new(name, Style::solid(Shape::Steps, colour), reduction, ledger.prices());
        let curves = match grain {
            _ if ledger.has_tariffs() => {
                let side = |name, colour, side: usize| {
                    let sum = |t| ledger.books.iter().map(|book| book.prices(t)[side]).sum::<f64>();
                    let means = (0..ledger.slots).map(|t| sum(t) / ledger.books.len() as f64).collect();
                    Curve::new(name, Style::solid(Shape::Steps, colour), Reduction::Mean, means)
                };
                vec![side("import", colour::BLUE, 0), side("export", colour::ORANGE, 1)]
            }
            Grain::Slot | Grain::Hour => vec![curve("price", colour::BLUE, Reduction::Mean)],
            Grain::Days(_) => vec![
                curve("highest", colour::VERMILLION, Reduction::Highest),
                curve("mean", colour::BLACK, Reduction::Mean),
                curve("lowest", colour::SKY, Reduction::Lowest),
            ],
        };
        Self { title: "Price".into(), axis: Axis::linear(format!("Price ({unit})")), curves }
    }

    /// `None` without batteries.
    pub fn stored_energy(ledger: &Ledger, grain: Grain, unit: &str) -> Option<Self> {
        let owners = ledger.books.iter().filter(|book| book.with_role(Role::Storage).next().is_some());
        let mut groups: Vec<(&str, Vec<&Book>)> = owners.map(|book| (&*book.name, vec![book])).collect();
        if groups.len() > MOST_LINES {
            groups = vec![("all batteries", ledger.books.iter().collect())];
        }
        let curve = |(index, (name, books)): (usize, &(&str, Vec<&Book>))| {
            let stores: Vec<_> = books
                .iter()
                .flat_map(|book| book.with_role(Role::Storage))
                .filter_map(|one| one.energy.as_ref())
                .collect();
            let values = (0..ledger.slots).map(|t| stores.iter().map(|energy| energy[t]).sum()).collect();
            match grain {
                Grain::Slot | Grain::Hour => Curve::new(name, Style::nth(Shape::Line, index), Reduction::Last, values),
                Grain::Days(_) => Curve::new(name, Style::nth(Shape::Steps, index), Reduction::Mean, values),
            }
        };
        let (curves, axis) = (groups.iter().enumerate().map(curve).collect(), Axis::linear(format!("Energy ({unit})")));
        (!groups.is_empty()).then(|| Self { title: "Battery energy".into(), axis: axis.covering(0.0), curves })
    }

    /// What the loads store, device by device. `None` without any.
    pub fn loads(ledger: &Ledger, unit: &str) -> Option<Self> {
        let loads = ledger.books.iter().flat_map(|book| book.with_role(Role::Load).map(move |one| (book, one)));
        let stored = loads.filter_map(|(book, one)| Some((book, one, one.energy.as_deref()?)));
        let curve = |(index, (book, one, energy)): (usize, (&Book, &DeviceBook, &[f64]))| {
            let name = &one.device.name;
            let name = if ledger.books.len() > 1 { format!("{}/{name}", book.name) } else { name.clone() };
            Curve::new(&name, Style::nth(Shape::Line, index), Reduction::Last, energy.into())
        };
        let curves: Vec<_> = stored.take(MOST_LINES).enumerate().map(curve).collect();
        let axis = Axis::linear(format!("Energy ({unit})")).covering(0.0);
        (!curves.is_empty()).then(|| Self { title: "Energy stored or delivered in loads".into(), axis, curves })
    }

    pub fn rounds(ledger: &Ledger, grain: Grain) -> Self {
        let curve = |name, colour, reduction| {
            Curve::new(name, Style::solid(Shape::Steps, colour), reduction, by_slot(ledger, |one| one.rounds as f64))
        };
        let curves = match grain {
            Grain::Slot => vec![curve("rounds", colour::BLUE, Reduction::Mean)],
            _ => vec![
                curve("most", colour::VERMILLION, Reduction::Highest),
                curve("mean", colour::BLUE, Reduction::Mean),
            ],
        };
        let axis = Axis::linear("Rounds per horizon").covering(0.0).covering(4.0);
        Self { title: "Rounds".into(), axis, curves }
    }

    pub fn nash_gap(ledger: &Ledger, grain: Grain) -> Self {
        let name = if grain == Grain::Slot { "Nash gap" } else { "largest" };
        let gaps = by_slot(ledger, |one| one.nash_gap.max(LEAST_GAP));
        let curves = vec![Curve::new(name, Style::solid(Shape::Steps, colour::BLUE), Reduction::Highest, gaps)];
        Self {
            title: "Nash gap".into(),
            axis: Axis::log("Share of the costs").covering(LEAST_GAP / 10.0).covering(1e-6),
            curves,
        }
    }
}

/// For each slot, a figure of the horizon that planned it.
fn by_slot(ledger: &Ledger, figure: impl Fn(Planning) -> f64) -> Vec<f64> {
    if ledger.horizons().next().is_none() {
        return vec![0.0; ledger.slots];
    }
    let ends = ledger.horizons().skip(1).map(|next| next.first_slot).chain([ledger.slots]);
    ledger.horizons().zip(ends).flat_map(|(one, end)| std::iter::repeat_n(figure(one), end - one.first_slot)).collect()
}
