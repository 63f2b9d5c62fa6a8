//! Reads series from load files, each file once.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::cells::unit::Measure;
use super::error::{ReadError, Result};
use super::formats::{self, Opening, Sheet};
use super::recording::Recording;
use super::slots::{Slot, clock_boundaries, resample};
use super::{FileTable, Quantity, TimeSeries, Zone, limits};
use crate::model::PowerUnit;

/// A file that was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    /// As the file table names it.
    pub path: PathBuf,
    /// The SHA-256 of its bytes, in hexadecimal.
    pub sha256: String,
}

/// Serves the file tables of one scenario.
pub struct Reader {
    folder: PathBuf,
    zone: Zone,
    slot_minutes: u32,
    provided: HashMap<PathBuf, Vec<u8>>,
    sheets: HashMap<(PathBuf, Opening), Arc<[Sheet]>>,
    inputs: Vec<Input>,
}

impl Reader {
    /// Paths are relative to `folder`. Slots line up with midnight in `zone`, which is also the files' default zone.
    pub fn new(folder: &Path, zone: Zone, slot_minutes: u32) -> Self {
        Self {
            folder: folder.into(),
            zone,
            slot_minutes,
            provided: HashMap::new(),
            sheets: HashMap::new(),
            inputs: Vec::new(),
        }
    }

    /// Serves `bytes` in place of the file `path`.
    pub fn provide(&mut self, path: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>) {
        self.provided.insert(path.into(), bytes.into());
    }

    /// The series that `table` names, in the scenario's unit, scaled, and with its gaps filled as far as allowed.
    pub fn read(&mut self, table: &FileTable, quantity: Quantity, unit: PowerUnit) -> Result<TimeSeries> {
        let name = table.file.first().ok_or_else(|| ReadError::new("no file is named"))?.display().to_string();
        let sheets = table
            .file
            .iter()
            .map(|path| self.sheet(path, Opening::of(table, self.zone)).map_err(|error| error.at(path.display())));
        let mut recording = Recording::read(&sheets.collect::<Result<Vec<_>>>()?, table, Some(self.zone))?;
        if quantity == Quantity::Price && unit != PowerUnit::Megawatt && table.scale.is_none() {
            check_bare_price(&mut recording, unit).map_err(|error| error.at(&name))?;
        }
        let factor =
            conversion(&mut recording, quantity, unit).map_err(|error| error.at(&name))? * table.scale.unwrap_or(1.0);
        recording.spans.iter_mut().for_each(|span| {
            span.value = table.offset.map_or(span.value * factor, |offset| span.value * factor + offset)
        });
        if recording.spans.iter().any(|span| !span.value.is_finite()) {
            return Err(ReadError::new("the scale makes the values infinite").at(name));
        }
        let pattern = recording.move_to_year(self.zone).map_err(|error| error.at(&name))?;
        TimeSeries::new(name, recording, pattern, self.zone, self.slot_minutes, table.fill)
    }

    /// The files read so far, in the order of their first use.
    pub fn inputs(&self) -> Vec<Input> {
        self.inputs.clone()
    }

    /// A file's content. It becomes one of the inputs.
    pub fn bytes(&mut self, path: &Path) -> Result<Vec<u8>> {
        let bytes = self.provided.get(path).cloned().map_or_else(|| read_file(&self.folder.join(path)), Ok)?;
        if !self.inputs.iter().any(|input| input.path == path) {
            let sha256 = Sha256::digest(&bytes).iter().map(|byte| format!("{byte:02x}")).collect();
            self.inputs.push(Input { path: path.into(), sha256 });
        }
        Ok(bytes)
    }

    fn sheet(&mut self, path: &Path, opening: Opening) -> Result<Arc<[Sheet]>> {
        let key = (path.to_owned(), opening);
        if let Some(sheet) = self.sheets.get(&key) {
            return Ok(sheet.clone());
        }
        let bytes = self.bytes(path)?;
        let sheet = Arc::<[Sheet]>::from(formats::open(&bytes, &key.1)?);
        self.sheets.insert(key, sheet.clone());
        Ok(sheet)
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| fault!("cannot read the file: {error}");
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    limits::BYTES.check(size)?;
    let mut bytes = Vec::with_capacity(size as usize + 1);
    // A pipe or a device has no size to check.
    file.take(limits::BYTES.0 as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// Markets quote per MWh, and their files often do not say so.
fn check_bare_price(recording: &mut Recording, power: PowerUnit) -> Result<()> {
    let mean = mean_size(recording);
    if mean * 1e3 / power.watts() < DEAR_PER_KWH {
        return Ok(());
    }
    let doubt = format!("prices near {mean:.2} seem too high to be per {}h", power.symbol());
    match &recording.unit {
        None => Err(fault!("it states no unit, and {doubt}").settled_by("unit", price_units(mean))),
        Some(unit) if unit.measure == Measure::Ratio => {
            recording.notes.warn(format!("{doubt}; if they are per MWh, set unit to EUR/MWh"));
            Ok(())
        }
        Some(_) => Ok(()),
    }
}

const DEAR_PER_KWH: f64 = 5.0;

fn mean_size(recording: &Recording) -> f64 {
    recording.spans.iter().map(|span| span.value.abs()).sum::<f64>() / recording.spans.len() as f64
}

/// The units in which a mean price is from half a cent to five per kWh, or else those of a smaller currency.
fn price_units(mean: f64) -> Vec<&'static str> {
    let units = [("EUR/MWh", 1e-3), ("ct/kWh", 1e-2), ("EUR/kWh", 1.0)].into_iter();
    let usual = units.filter(|(_, per_kwh)| (0.005..DEAR_PER_KWH).contains(&(mean * per_kwh)));
    Some(usual.map(|(unit, _)| unit).collect::<Vec<_>>()).filter(|units| !units.is_empty()).unwrap_or(vec!["EUR/MWh"])
}

/// The factor that brings the recording to the scenario's unit.
fn conversion(recording: &mut Recording, quantity: Quantity, power: PowerUnit) -> Result<f64> {
    if quantity == Quantity::Power {
        recording.make_power();
    }
    let target = quantity.unit(power);
    let Some(unit) = recording.unit.clone().filter(|unit| unit.measure != Measure::Ratio) else {
        let doubt = if recording.unit.is_none() { "the file states no unit, so " } else { "" };
        recording.notes.add(format!("{doubt}the values times the scale are taken as {target}"));
        return Ok(1.0);
    };
    let factor = unit.factor_to(target.measure).filter(|_| !matches!(quantity, Quantity::PriceCoefficient(1..)));
    let factor = factor.ok_or_else(|| {
        let cause = format!("its values are in {unit}, which does not convert to {target}");
        match (quantity, unit.measure) {
            (Quantity::Price | Quantity::PriceCoefficient(0), measure) => {
                let is_per_mwh = measure == Measure::Watts(1e6) || measure == Measure::WattHours(1e6);
                let units = if is_per_mwh { vec!["EUR/MWh"] } else { price_units(mean_size(recording)) };
                fault!("{cause}; if they are prices, in whatever currency").settled_by("unit", units)
            }
            (Quantity::Power | Quantity::Energy, Measure::Price(_)) => {
                fault!("{cause}; name another column, or the unit that they are really in")
            }
            _ => fault!("{cause} without a factor").settled_by("unit", ["pu"]).and("scale", "FACTOR"),
        }
    })?;
    if factor != 1.0 {
        recording.notes.add(format!("{unit} is converted to {target}, before any scale"));
    }
    Ok(factor)
}

/// A series in its file's own scale, with its gaps left open.
pub struct Preview {
    pub slots: Vec<Slot>,
    pub notes: Vec<String>,
}

impl Preview {
    pub fn read(table: &FileTable, slot_minutes: u32) -> Result<Self> {
        let opening = Opening::of(table, Zone::Utc);
        let open = |path: &PathBuf| {
            read_file(path).and_then(|bytes| formats::open(&bytes, &opening)).map_err(|error| error.at(path.display()))
        };
        Self::of(table.file.iter().map(open).collect::<Result<_>>()?, table, slot_minutes)
    }

    pub(super) fn of(sheets: Vec<Vec<Sheet>>, table: &FileTable, slot_minutes: u32) -> Result<Self> {
        let sheets: Vec<Arc<[Sheet]>> = sheets.into_iter().map(Arc::from).collect();
        let mut recording = Recording::read(&sheets, table, None)?;
        drop(sheets);
        recording.make_power();
        if recording.unit.is_none() {
            recording
                .notes
                .add("unit: none stated, so the values are averaged like power; for energy per interval, set the unit");
        }
        let (zone, length) = (table.time_zone.unwrap_or(recording.zone), i64::from(slot_minutes) * 60);
        recording.move_to_year(zone).map_err(|error| error.at(table.file[0].display()))?;
        let boundaries = clock_boundaries(zone, recording.start(), recording.end(), length)?;
        if boundaries.windows(2).any(|slot| slot[1] - slot[0] != length) {
            recording
                .notes
                .add(format!("slots follow the clock of {zone}, so those at a clock change are longer or shorter"));
        }
        let slots: Vec<Slot> = resample(&recording.spans, &boundaries).collect();
        let empty = slots.iter().filter(|slot| slot.covered == 0.0).count();
        let partial = slots.iter().filter(|slot| slot.covered < 1.0).count() - empty;
        if empty + partial > 0 {
            recording.notes.add(format!(
                "slots that are empty: {empty}; slots that are the mean of a part of their time: {partial}"
            ));
        }
        Ok(Self { slots, notes: recording.notes.into_lines() })
    }
}
