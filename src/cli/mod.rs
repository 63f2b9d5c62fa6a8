//! Arguments, terminal output and exit codes.

mod backup;
mod check;
mod choice;
mod columns;
mod compare;
mod completions;
mod demo;
mod failure;
mod init;
mod load;
mod logging;
mod options;
mod replay;
mod schema;
mod serve;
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
    Solve(solve::Solve),
    Serve(serve::Serve),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Compare(compare::Compare),
    Load(load::Load),
    Replay(replay::Replay),
    Schema(schema::Schema),
    Completions(completions::Completions),
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    keep_freed_memory();
    let command = Arguments::parse().command;
    if matches!(command, Command::Demo(_) | Command::Solve(_) | Command::Compare(_) | Command::Replay(_)) {
        // As one of the pool, this thread shares work without a hand-over. Outside it, the answers are the same.
        let _ = rayon::ThreadPoolBuilder::new().use_current_thread().build_global();
    }
    run(command).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// glibc hands free memory back to the system once there is twice as much as the largest block that was ever freed, and
/// each plan then pays to touch it anew. This block is never touched, so it costs nothing.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20)));
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo(demo) => demo.run(),
        Command::Init(init) => init.run(),
        Command::Check(check) => check.run(),
        Command::Solve(solve) => solve.run(),
        Command::Serve(serve) => serve.run(),
        Command::Backup(backup) => backup.run(),
        Command::Restore(restore) => restore.run(),
        Command::Compare(compare) => compare.run(),
        Command::Load(load) => load.run(),
        Command::Replay(replay) => replay.run(),
        Command::Schema(schema) => schema.run(),
        Command::Completions(completions) => completions.run(),
    }
}
