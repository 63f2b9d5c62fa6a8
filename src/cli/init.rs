//! `gridnash init`: a scenario to edit.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::failure::Failure;

const SCENARIO: &str = "scenario.toml";
pub const PROFILES: (&str, &[u8]) = ("profiles.csv", include_bytes!("../../data/profiles.csv"));

#[derive(Clone, Copy, ValueEnum)]
enum Template {
    /// Two microgrids that compete in one market
    District,
    /// A home on a tariff, with PV, a battery, a car and a heat pump
    Home,
    /// A business that pays a monthly peak charge
    Business,
}

impl Template {
    fn text(self) -> &'static [u8] {
        match self {
            Self::District => include_bytes!("templates/district.toml"),
            Self::Home => include_bytes!("templates/home.toml"),
            Self::Business => include_bytes!("templates/business.toml"),
        }
    }
}

/// Writes a commented scenario and its data, to edit
#[derive(Args)]
#[command(after_help = "Example:
  gridnash init my-study --template home
  gridnash solve my-study/scenario.toml")]
pub struct Init {
    /// The folder to write to. It is made if need be; no file in it is overwritten
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,

    /// The site to start from
    #[arg(long, value_enum, default_value = "district")]
    template: Template,
}

impl Init {
    pub fn run(self) -> Result<(), Failure> {
        let files =
            [(SCENARIO, self.template.text()), PROFILES].map(|(name, content)| (self.folder.join(name), content));
        if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
            return Err(Failure::input(format_args!("{} exists; move it, or name another folder", path.display())));
        }
        fs::create_dir_all(&self.folder).map_err(|error| {
            Failure::input(format_args!("cannot make the folder {}: {error}", self.folder.display()))
        })?;
        for (path, content) in &files {
            File::create_new(path)
                .and_then(|mut file| file.write_all(content))
                .map_err(|error| Failure::other(format_args!("cannot write {}: {error}", path.display())))?;
        }
        let path = files[0].0.display().to_string();
        let path = if path.contains(' ') { format!("\"{path}\"") } else { path };
        Ok(writeln!(
            io::stdout(),
            "Wrote {SCENARIO} and profiles.csv. Edit the scenario, then try:
  gridnash check {path}
  gridnash solve {path} --from 2016-06-21
  gridnash replay {path} --from 2016-06-20 --to 2016-06-27 --out results"
        )?)
    }
}
