//! Arguments, terminal output and exit codes.

mod backup;
mod check;
mod choice;
mod columns;
mod compare;
mod completions;
mod demo;
mod failure;
mod findings;
mod init;
mod keygen;
mod load;
mod logging;
mod options;
mod replay;
mod report;
mod schema;
mod serve;
mod show;
mod solve;
mod tuning;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

/// Market and dispatch controller for power-system co-simulations.
#[derive(Parser)]
#[command(name = "gridnash", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Init(init::Init),
    Check(check::Check),
    Show(show::Show),
    Solve(solve::Solve),
    Serve(serve::Serve),
    Keygen(keygen::Keygen),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Compare(compare::Compare),
    Load(load::Load),
    Replay(replay::Replay),
    Report(report::Report),
    Schema(schema::Schema),
    Completions(completions::Completions),
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    run(Arguments::parse().command).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo(demo) => demo.run(),
        Command::Init(init) => init.run(),
        Command::Check(check) => check.run(),
        Command::Show(show) => show.run(),
        Command::Solve(solve) => solve.run(),
        Command::Serve(serve) => serve.run(),
        Command::Keygen(keygen) => keygen.run(),
        Command::Backup(backup) => backup.run(),
        Command::Restore(restore) => restore.run(),
        Command::Compare(compare) => compare.run(),
        Command::Load(load) => load.run(),
        Command::Replay(replay) => replay.run(),
        Command::Report(report) => report.run(),
        Command::Schema(schema) => schema.run(),
        Command::Completions(completions) => completions.run(),
    }
}
