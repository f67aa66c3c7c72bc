//! The command line: one file for each command, and what they share.

mod align;
mod blast;
mod compression;
mod daemon;
mod doctor;
mod find;
mod flags;
mod habits;
mod health;
mod info;
mod link;
mod log;
mod makedb;
mod manual;
mod merge;
mod output;
mod profiles;
mod queries;
mod search;
mod searcher;
mod serve;
mod staged;
mod worker;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::error::Kind;

/// Exact Smith-Waterman database search, on SIMD and CUDA.
#[derive(Parser)]
#[command(version, propagate_version = true, max_term_width = 110)]
#[command(
    after_help = "blastp, blastn, blastx, tblastn, tblastx and psiblast are commands too, with BLAST+'s flags: see `swoop blastp -help`."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print only warnings and errors on standard error
    #[arg(long, global = true, env = "SWOOP_QUIET", value_parser = clap::builder::FalseyValueParser::new(), help_heading = "Messages")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Search a database with protein or DNA queries
    Search(Box<search::Arguments>),
    /// Build a database file from sequence files or other databases
    Makedb(makedb::Arguments),
    /// Align pairs of sequences, locally or globally
    Align(align::Arguments),
    /// List every exact occurrence of patterns in a database
    Find(find::Arguments),
    /// Serve searches over gRPC and HTTP
    Serve(serve::Arguments),
    /// Take a cluster's tasks from NATS
    Worker(worker::Arguments),
    /// Join the results of `search --shard`
    Merge(merge::Arguments),
    /// Succeed if a server is ready
    Health(health::Arguments),
    /// Describe a database file
    Info(info::Arguments),
    /// Test and time this machine's CPU and GPUs
    Doctor(doctor::Arguments),
    /// Link the names of BLAST's programs to swoop, in a folder to put first on PATH
    LinkBlast(link::Arguments),
    /// Print the script with which a shell completes commands and flags
    Completions(manual::Completions),
    /// Write a man page for each command into a folder
    ManPages(manual::ManPages),
}

fn parser() -> clap::Command {
    let with_environment = |parser: clap::Command, name| parser.mut_subcommand(name, daemon::with_environment);
    ["serve", "worker"].into_iter().fold(Arguments::command(), with_environment)
}

/// Runs the `swoop` command with the process's arguments.
///
/// The status is 0 when done, 1 on failure and 2 on bad usage. Under the name of a BLAST program it is BLAST's.
pub fn run() -> ExitCode {
    if let Some((program, words)) = blast::called() {
        return blast::run(program, words);
    }
    habits::check(&parser(), &Vec::from_iter(std::env::args_os().skip(1))).unwrap_or_else(|error| error.exit());
    let Arguments { command, quiet } =
        Arguments::from_arg_matches(&parser().get_matches()).unwrap_or_else(|error| error.exit());
    match &command {
        Command::Serve(serve::Arguments { daemon, .. }) | Command::Worker(worker::Arguments { daemon, .. }) => {
            log::for_service(quiet, daemon.log_format)
        }
        _ => log::for_command(quiet),
    }
    let result = match command {
        Command::Search(arguments) => search::run(*arguments, quiet),
        Command::Align(arguments) => align::run(arguments, quiet),
        Command::Find(arguments) => find::run(arguments, quiet),
        Command::Makedb(arguments) => makedb::run(arguments),
        Command::Serve(arguments) => serve::run(arguments),
        Command::Worker(arguments) => worker::run(arguments),
        Command::Merge(arguments) => merge::run(arguments),
        Command::Health(arguments) => health::run(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Doctor(arguments) => doctor::run(arguments),
        Command::LinkBlast(arguments) => link::run(arguments),
        Command::Completions(arguments) => manual::completions(arguments, parser()),
        Command::ManPages(arguments) => manual::man_pages(arguments, parser()),
    };
    match result {
        // A cancellation here means that the reader of the output has gone, as `head` does.
        Err(error) if error.kind != Kind::Cancelled => {
            tracing::error!("{error}");
            ExitCode::from(if error.kind == Kind::Usage { 2 } else { 1 })
        }
        _ => ExitCode::SUCCESS,
    }
}
