//! `gridnash load`: a load file as it is understood.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::LazyLock;

use clap::builder::PossibleValuesParser;
use clap::error::{Error, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use schemars::generate::SchemaSettings;
use serde_json::Value;

use super::failure::{Failure, note};
use crate::series::{FileTable, Preview, utc_text};

const EXAMPLES: &str = "\
Examples:
  gridnash load meter.csv --time-zone Europe/Berlin
  gridnash load zones.csv --column mw --where zone=north --time-zone America/New_York
  gridnash load 2023.csv 2024.csv --column demand --stamps end --time-zone +10:00 --slot-minutes 30
  gridnash load profile.txt --start 2024-01-01 --step-minutes 15 --unit kWh
  gridnash load pv-2019.csv --column P --year 2024";

/// Print a load file as it is understood.
///
/// Writes CSV with the start of each slot in UTC and the mean power in it, empty where it is missing. Values keep the
/// file's scale. How the file was read, and all that was assumed, goes to standard error. The file table of a scenario
/// takes the same options as keys.
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Load {
    #[command(flatten)]
    table: FileTable,

    /// The length of the slots to print.
    #[arg(long, value_name = "MINUTES", default_value_t = 60, value_parser = value_parser!(u32).range(1..=527_040))]
    slot_minutes: u32,
}

impl Load {
    pub fn run(self) -> Result<(), Failure> {
        let preview =
            Preview::read(&self.table, self.slot_minutes).map_err(|error| Failure::Input(error.with_flags()))?;
        preview.notes.iter().for_each(note);
        let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        writeln!(output, "time,value")?;
        for slot in &preview.slots {
            writeln!(output, "{},{}", utc_text(slot.start), tidy(slot.mean))?;
        }
        Ok(output.flush()?)
    }
}

/// The keys of a file table that are flags too. Their schema gives their help and their choices.
fn keys() -> impl Iterator<Item = (&'static str, &'static Value)> {
    static SCHEMA: LazyLock<Value> = LazyLock::new(|| {
        let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
        settings.into_generator().into_root_schema_for::<FileTable>().to_value()
    });
    let keys = SCHEMA["properties"].as_object().into_iter().flatten().map(|(key, schema)| (key.as_str(), schema));
    keys.filter(|(key, _)| !["scale", "offset", "fill"].contains(key))
}

fn flag((key, schema): (&'static str, &'static Value)) -> Arg {
    let help = schema["description"].as_str().unwrap_or_default().trim_end_matches('.').replace('\n', " ");
    let bare = Arg::new(key).help(help).value_name(&*key.to_uppercase().leak());
    let check = move |text: &str| FileTable::from_texts(Vec::new(), [(key, text)].into_iter()).map(drop);
    let flag = bare.clone().long(&*key.replace('_', "-").leak()).value_parser(check);
    match (key, schema["enum"].as_array()) {
        ("file", _) => bare.required(true).num_args(1..).value_parser(value_parser!(PathBuf)).action(ArgAction::Append),
        ("cumulative", _) => flag.value_name(None).value_parser(value_parser!(bool)).action(ArgAction::SetTrue),
        ("where", _) => flag.value_name("COLUMN=VALUE").action(ArgAction::Append),
        ("column" | "sheet", _) => flag.action(ArgAction::Append),
        ("time_zone", _) => flag.value_name("ZONE").allow_hyphen_values(true),
        ("missing", _) => flag.value_name("TEXT").allow_hyphen_values(true),
        ("time_column", _) => flag.value_name("COLUMN"),
        ("start", _) => flag.value_name("TIME"),
        ("step_minutes", _) => flag.value_name("MINUTES"),
        (_, Some(choices)) => flag.value_parser(PossibleValuesParser::new(choices.iter().filter_map(Value::as_str))),
        (_, None) => flag,
    }
}

impl Args for FileTable {
    fn augment_args(command: Command) -> Command {
        command.args(keys().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for FileTable {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
        let files = matches.get_many("file").into_iter().flatten().cloned().collect();
        let texts =
            |(key, _)| matches.get_raw(key).into_iter().flatten().filter_map(move |text| Some((key, text.to_str()?)));
        Self::from_texts(files, keys().flat_map(texts)).map_err(|cause| Error::raw(ErrorKind::ValueValidation, cause))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

/// The number without the last digits, which hold only the rounding of its sum; nothing for NaN.
fn tidy(number: f64) -> String {
    const DIGITS: usize = 14;
    match (number + 0.0).to_string() {
        _ if number.is_nan() => String::new(),
        text if text.len() <= DIGITS => text,
        text => format!("{number:.*e}", DIGITS - 1).parse().map_or(text, |rounded: f64| rounded.to_string()),
    }
}
