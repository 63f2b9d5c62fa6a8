//! `gridnash schema`: JSON Schemas, generated from the types that read and write each format.

use std::io::{self, Write};

use clap::{Args, ValueEnum};
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::failure::Failure;
use crate::controller::{Reply, request_schema};
use crate::devices;
use crate::scenario::Scenario;

/// Prints the JSON Schemas of the scenario file and the protocol
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash schema scenario > scenario.schema.json
  gridnash schema request")]
pub struct Schema {
    /// The one to print [default: the three schemas, in one object under these names]
    subject: Option<Subject>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Subject {
    /// A scenario file
    Scenario,
    /// What a simulator sends
    Request,
    /// What the daemon answers
    Reply,
    /// No schema, but a list of the device kinds with their keys
    Kinds,
}

impl Subject {
    fn schema(self) -> Value {
        match self {
            Self::Scenario => Scenario::schema().clone(),
            Self::Request => request_schema().clone(),
            Self::Kinds => json!(devices::descriptions()),
            Self::Reply => {
                SchemaSettings::default().for_serialize().into_generator().into_root_schema_for::<Reply>().into()
            }
        }
    }
}

impl Schema {
    pub fn run(self) -> Result<(), Failure> {
        let all = || {
            let [scenario, request, reply] = [Subject::Scenario, Subject::Request, Subject::Reply].map(Subject::schema);
            json!({ "scenario": scenario, "request": request, "reply": reply })
        };
        Ok(writeln!(io::stdout(), "{:#}", self.subject.map_or_else(all, Subject::schema))?)
    }
}
