//! Runs swoop as a BLAST program (blastp, blastn, ...), with BLAST's messages and exit statuses. `cli::run` calls it in
//! place of clap. The flags and the rules for hits are in [`crate::blast`].
//!
//! BLAST's programs send their options through the same `SearchRunner` as `swoop search`. They then cut and order each
//! query's hits by BLAST's rules, and search again for all records if the cuts leave too few. Megablast's gap costs
//! have half points, so all scores are doubled for the search and halved afterwards.

mod printer;
mod psiblast;
mod query_reader;
mod session;
mod target;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use swoop_core::internal::blastdb;
use swoop_core::internal::error::{Error, ErrorKind};
use swoop_core::internal::report::{BlastProgram, ReportWriter};
use swoop_core::internal::staged_file::protect_inputs;
use swoop_core::internal::taxonomy::Taxonomy;

use super::flags::{ClientFlags, EngineFlags, TaxonomyFolderFlag};
use super::output::Output;
use super::search_runner::CliSearchBackend;
use super::{daemon, log};
use crate::blast::{BlastArgs, BlastCommand, BlastHitFilter, BlastPlan, BlastTarget, help};
use printer::BlastPrinter;
use psiblast::PsiblastRunner;
use query_reader::BlastQueryReader;
use session::BlastSession;

// swoop's own flags. A BLAST command line cannot carry them, so they come only from their `SWOOP_` variables.
#[derive(Parser)]
struct BlastEnvFlags {
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    server: ClientFlags,
    #[command(flatten)]
    taxonomy: TaxonomyFolderFlag,
}

impl BlastEnvFlags {
    fn read() -> Result<Self, Error> {
        // An empty variable counts as unset.
        let unless_empty = |flag: clap::Arg| match flag.get_env().and_then(std::env::var_os) {
            Some(value) if value.is_empty() => flag.env(None),
            _ => flag,
        };
        let matches = daemon::with_environment(Self::command()).mut_args(unless_empty).try_get_matches_from(["swoop"]);
        let first_paragraph =
            |error: clap::Error| error.to_string().split("\n\n").next().unwrap_or_default().replace("error: ", "");
        matches
            .and_then(|matches| Self::from_arg_matches(&matches))
            .map_err(|error| Error::usage(first_paragraph(error)).context("a SWOOP_ variable"))
    }
}

/// The step at which a run failed. It chooses BLAST's prefix for the message, and the exit status.
#[derive(Clone, Copy)]
enum BlastFailureStage {
    Syntax,
    File,
    Options,
    Database,
    Engine,
    Network,
    Output,
}

/// An error, with the step at which it happened.
struct BlastFailure(BlastFailureStage, Error);

/// Turns a result's error into a [`BlastFailure`].
trait IntoBlastFailure<T> {
    fn at(self, stage: BlastFailureStage) -> Result<T, BlastFailure>;
}

impl<T> IntoBlastFailure<T> for Result<T, Error> {
    fn at(self, stage: BlastFailureStage) -> Result<T, BlastFailure> {
        self.map_err(|error| BlastFailure(stage, error))
    }
}

/// The BLAST program that the executable's name or the first argument names, if any, with that program's arguments.
pub fn detect_program() -> Option<(BlastProgram, Vec<OsString>)> {
    let mut args = std::env::args_os();
    let program = args.next().and_then(|name| BlastProgram::from_name(Path::new(&name).file_name()?.to_str()?));
    Some((program.or_else(|| BlastProgram::from_name(args.next()?.to_str()?))?, args.collect()))
}

/// Prints a warning in BLAST's format. Pipelines take any message for a failure, so warn only of lost input or output.
fn warn(program: BlastProgram, message: impl std::fmt::Display) {
    writeln!(std::io::stderr(), "Warning: [{}] {message}", program.name()).ok();
}

pub fn run(program: BlastProgram, args: Vec<OsString>) -> ExitCode {
    if std::env::var_os("SWOOP_LOG").is_some() {
        log::init_for_command(false);
    }
    let (stage, error) = match try_run(program, args) {
        Err(BlastFailure(stage, error)) if error.kind() != ErrorKind::Cancelled => (stage, error),
        _ => return ExitCode::SUCCESS,
    };
    let (prefix, status) = match stage {
        BlastFailureStage::Syntax => (&*format!("{}{}\n\nError", help::usage(program), "=".repeat(72)), 1),
        BlastFailureStage::File => ("Command line argument error", 1),
        BlastFailureStage::Options => ("BLAST query/options error", 1),
        BlastFailureStage::Database => ("BLAST Database error", 2),
        BlastFailureStage::Engine => ("BLAST engine error", 3),
        BlastFailureStage::Network => ("Network communication error", 5),
        BlastFailureStage::Output => ("BLAST failed to write output", 6),
    };
    writeln!(std::io::stderr(), "{prefix}: {error}").ok();
    ExitCode::from(status)
}

fn try_run(program: BlastProgram, args: Vec<OsString>) -> Result<(), BlastFailure> {
    let arguments = match BlastArgs::parse(program, args).at(BlastFailureStage::Syntax)? {
        BlastCommand::Search(arguments) => arguments,
        BlastCommand::Help(help_flag) => {
            let mut output = Output::open(None).at(BlastFailureStage::Output)?;
            return output
                .write(|out| out.write_all(help::help_text(program, help_flag).as_bytes()))
                .at(BlastFailureStage::Output);
        }
    };
    let plan = BlastPlan::new(&arguments).at(BlastFailureStage::Options)?;
    let mut environment = BlastEnvFlags::read().at(BlastFailureStage::Options)?;
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = plan.threads.map(|threads| threads.min(cores) as u16).or(environment.engine.cpu.threads);
    environment.engine.cpu.threads = threads.or(Some(1));

    let mut queries = BlastQueryReader::open(&plan)?;
    let pssm_path = plan.rounds.as_ref().and_then(|rounds| rounds.pssm_path.as_deref());
    let inputs = ["query", "subject", "in_msa"].map(|name| arguments.path(name));
    let open = |path| {
        protect_inputs(path, inputs.iter().flatten()).and_then(|()| Output::in_place(path)).at(BlastFailureStage::File)
    };
    let output = open(plan.out.as_deref())?;
    let pssm_output = pssm_path.map(|path| open(Some(path))).transpose()?;
    let mut batch = queries.next_batch().at(BlastFailureStage::Options)?;
    let query_letters = batch.iter().map(|query| query.sequence.residues.len()).sum();
    let (backend, subject_loc) = target::open(&plan, &environment, query_letters)?;
    if batch.is_empty() {
        warn(program, "Query is Empty!");
        return Ok(());
    }

    let taxonomy = environment.taxonomy.open().at(BlastFailureStage::Options)?;
    let is_local_database =
        matches!((&backend, &plan.target), (CliSearchBackend::Local { .. }, BlastTarget::Databases(_)));
    let taxonomy = taxonomy.or_else(|| Taxonomy::find(&blastdb::search_path()).filter(|_| is_local_database));
    let database_info = backend.describe_database().at(BlastFailureStage::Network)?;
    let hit_filter = BlastHitFilter::new(&plan, subject_loc).at(BlastFailureStage::Options)?;
    let report = ReportWriter::for_blast(&plan.format, database_info.clone(), &plan.options, plan.output.clone())
        .at(BlastFailureStage::Options)?;
    let mut printer = BlastPrinter { program, report, output, hit_filter: &hit_filter };
    let mut session = BlastSession::new(&plan, &backend, taxonomy.as_ref(), &hit_filter, database_info.search_space())?;
    let mut psiblast =
        plan.rounds.as_ref().map(|rounds| PsiblastRunner::new(&plan, rounds, &hit_filter, pssm_output)).transpose()?;
    while !batch.is_empty() {
        match &mut psiblast {
            Some(psiblast) => psiblast.run(&batch, &mut session, &mut printer)?,
            None => {
                let sequences = Vec::from_iter(batch.iter().map(|query| query.sequence.clone()));
                session.search(&sequences, &mut |index, results| printer.print(&batch[index], results, None))?;
            }
        }
        batch = queries.next_batch().at(BlastFailureStage::Options)?;
    }
    printer.finish()
}
