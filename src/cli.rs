//! The `swoop` command: parses the arguments, runs one subcommand, and turns its result into an exit status.
//! Each subcommand has a file in `cli/`, beside the flags and the I/O that several of them share.

mod align;
mod blast;
mod blast_hints;
mod compression;
mod daemon;
mod doctor;
mod find;
mod flags;
mod health;
mod info;
mod link_blast;
mod log;
mod makedb;
mod manual;
mod merge;
mod output;
mod pssm_flags;
mod query_driver;
mod search;
mod search_runner;
mod serve;
mod worker;

use std::process::ExitCode;

use clap::builder::FalseyValueParser;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use swoop_core::internal::error::ErrorKind;

/// Exact Smith-Waterman database search, on SIMD and CUDA.
#[derive(Parser)]
#[command(version, propagate_version = true, max_term_width = 110)]
#[command(after_help = "blastp, blastn, blastx, tblastn, tblastx and psiblast are commands too, with BLAST+'s flags: \
                  see `swoop blastp -help`.")]
struct CliArgs {
    #[command(subcommand)]
    command: CliCommand,
    /// Print only warnings and errors on standard error
    #[arg(long, global = true, env = "SWOOP_QUIET", value_parser = FalseyValueParser::new(), help_heading = "Messages")]
    quiet: bool,
}

#[derive(Subcommand)]
enum CliCommand {
    /// Search a database with protein or DNA queries
    Search(Box<search::SearchArgs>),
    /// Build a database file from sequence files or other databases
    Makedb(makedb::MakedbArgs),
    /// Align pairs of sequences, locally or globally
    Align(align::AlignArgs),
    /// List every exact occurrence of patterns in a database
    Find(find::FindArgs),
    /// Serve searches over gRPC and HTTP
    Serve(serve::ServeArgs),
    /// Run a cluster's worker, which takes tasks from a NATS broker
    Worker(worker::WorkerArgs),
    /// Join the shard files of `search --shard` into one report
    Merge(merge::MergeArgs),
    /// Exit with status 0 if a server is ready
    Health(health::HealthArgs),
    /// Describe a database file
    Info(info::InfoArgs),
    /// Test and time this machine's CPU and GPUs
    Doctor(doctor::DoctorArgs),
    /// Link the names of BLAST's programs to swoop, in a folder to put first on PATH
    LinkBlast(link_blast::LinkBlastArgs),
    /// Print the script with which a shell completes commands and flags
    Completions(manual::CompletionsArgs),
    /// Write a man page for each command into a folder
    ManPages(manual::ManPagesArgs),
}

/// The clap parser, in which every flag of `serve` and `worker` also has an environment variable.
fn parser() -> clap::Command {
    let with_environment = |parser: clap::Command, name| parser.mut_subcommand(name, daemon::with_environment);
    ["serve", "worker"].into_iter().fold(CliArgs::command(), with_environment)
}

/// Runs the `swoop` command with the process's arguments.
///
/// The status is 0 when done, 1 on failure and 2 on bad usage. BLAST's programs keep BLAST's statuses.
pub fn run() -> ExitCode {
    if let Some((program, args)) = blast::detect_program() {
        return blast::run(program, args);
    }
    blast_hints::reject_blast_flags(&parser(), &Vec::from_iter(std::env::args_os().skip(1)))
        .unwrap_or_else(|error| error.exit());
    let CliArgs { command, quiet } =
        CliArgs::from_arg_matches(&parser().get_matches()).unwrap_or_else(|error| error.exit());
    match &command {
        CliCommand::Serve(serve::ServeArgs { daemon, .. }) | CliCommand::Worker(worker::WorkerArgs { daemon, .. }) => {
            log::init_for_service(quiet, daemon.log_format)
        }
        _ => log::init_for_command(quiet),
    }
    let result = match command {
        CliCommand::Search(arguments) => search::run(*arguments, quiet),
        CliCommand::Align(arguments) => align::run(arguments, quiet),
        CliCommand::Find(arguments) => find::run(arguments, quiet),
        CliCommand::Makedb(arguments) => makedb::run(arguments),
        CliCommand::Serve(arguments) => serve::run(arguments),
        CliCommand::Worker(arguments) => worker::run(arguments),
        CliCommand::Merge(arguments) => merge::run(arguments),
        CliCommand::Health(arguments) => health::run(arguments),
        CliCommand::Info(arguments) => info::run(arguments),
        CliCommand::Doctor(arguments) => doctor::run(arguments),
        CliCommand::LinkBlast(arguments) => link_blast::run(arguments),
        CliCommand::Completions(arguments) => manual::print_completions(arguments, parser()),
        CliCommand::ManPages(arguments) => manual::write_man_pages(arguments, parser()),
    };
    match result {
        // A cancellation here means that the reader of the output has gone, as `head` does.
        Err(error) if error.kind() != ErrorKind::Cancelled => {
            tracing::error!("{error}");
            ExitCode::from(if error.kind() == ErrorKind::Usage { 2 } else { 1 })
        }
        _ => ExitCode::SUCCESS,
    }
}
