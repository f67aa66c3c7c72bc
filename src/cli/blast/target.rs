//! Opens what a BLAST program searches, before its first batch: the database of `-db`, on a server or on this machine,
//! or the sequences of `-subject`.

use std::ops::Range;
use std::path::{Path, PathBuf};

use swoop_core::internal::blastdb::{self, BlastDb};
use swoop_core::internal::database::{Database, DatabaseLoader, DatabaseSummary};
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::report::BlastProgram;
use swoop_core::internal::sequence::{Alphabet, BlastRecordMeta, ParseWarnings, RecordParser, TextSource};

use super::super::flags::database_loader;
use super::super::search_runner::{CliSearchBackend, is_worth_bundling};
use super::query_reader::{inaccessible, warn_about_input};
use super::{BlastEnvFlags, BlastFailure, BlastFailureStage, IntoBlastFailure, warn};
use crate::blast::{BlastPlan, BlastTarget};

/// With `-subject_loc`: the offset at which the searched range of every record starts, and each record's full length.
type SubjectLoc = Option<(usize, Vec<u32>)>;

/// Opens the plan's target. `query_letters`, the size of the first batch, decides whether to bundle the subjects.
pub fn open(
    plan: &BlastPlan,
    environment: &BlastEnvFlags,
    query_letters: usize,
) -> Result<(CliSearchBackend, SubjectLoc), BlastFailure> {
    let program = plan.output.program;
    let alphabet = program.database_alphabet();
    if let BlastTarget::Databases(names) = &plan.target
        && let Some(backend) = find_on_server(names, alphabet, environment)?
    {
        return Ok((backend, None));
    }
    let engines = environment.engine.open_for_one_job().at(BlastFailureStage::Engine)?;
    let loader =
        database_loader(Some(alphabet), is_worth_bundling(&engines, query_letters)).at(BlastFailureStage::Options)?;
    let (database, subject_loc) = match &plan.target {
        BlastTarget::Databases(names) => (
            LocalDatabase::find(names, alphabet)
                .and_then(|local| local.load(&loader))
                .at(BlastFailureStage::Database)?,
            None,
        ),
        BlastTarget::Subjects(file, _) if file == Path::new("-") && plan.query == *file => {
            return Err(BlastFailure(BlastFailureStage::Options, Error::usage("standard input can be read only once")));
        }
        BlastTarget::Subjects(file, range) => {
            let source = TextSource::open(file).map_err(inaccessible("subject")).at(BlastFailureStage::File)?;
            load_subjects(source, range.clone(), program, &loader)?
        }
    };
    Ok((CliSearchBackend::Local { engines, database: swoop_core::Database::from_inner(database) }, subject_loc))
}

/// A database on this machine.
enum LocalDatabase {
    Blast(Box<BlastDb>),
    Native(PathBuf, DatabaseSummary),
}

impl LocalDatabase {
    /// Finds the BLAST databases that `names` lists, or else a swoop database of that name, with or without `.swdb`.
    fn find(names: &str, alphabet: Alphabet) -> Result<Self> {
        let find_native = || {
            let folders = blastdb::search_path().into_iter();
            let mut files =
                folders.flat_map(|folder| [names.to_owned(), format!("{names}.swdb")].map(|name| folder.join(name)));
            let file = files.find(|file| Database::looks_like_database(file))?;
            Some(Database::read_summary(&file).map(|summary| Self::Native(file, summary)))
        };
        match BlastDb::open(&Vec::from_iter(blastdb::names(names).into_iter().map(Path::new)), alphabet) {
            Err(error) if error.kind() == ErrorKind::NotFound => find_native().unwrap_or(Err(error)),
            found => Ok(Self::Blast(found?.into())),
        }
    }

    fn load(self, loader: &DatabaseLoader) -> Result<Database> {
        match self {
            Self::Blast(database) => loader.convert(&database),
            Self::Native(file, _) => loader.load(&[file]),
        }
    }
}

/// The server as the backend for `-db`; `None` if no server is set, or the database is to be searched locally.
///
/// Pipelines name a database by its path, so the server is asked for the path's last component. They also build
/// databases of their own, so a database that exists at the path is searched locally unless the server's is a copy.
fn find_on_server(
    names: &str,
    alphabet: Alphabet,
    environment: &BlastEnvFlags,
) -> Result<Option<CliSearchBackend>, BlastFailure> {
    let file_name = names.rsplit('/').next().unwrap_or(names);
    let is_single = blastdb::names(names).len() == 1;
    let stem = file_name.strip_suffix(".swdb").unwrap_or(file_name);
    let describe = |name: &str| {
        let client = environment.server.connect(&[PathBuf::from(name)]).at(BlastFailureStage::Network)?;
        Ok(client.map(|client| (client.describe_database(), client)))
    };
    let described = match describe(file_name)? {
        Some((Err(error), _)) if error.kind() == ErrorKind::NotFound && stem != file_name => describe(stem)?,
        described => described,
    };
    let Some((database_info, client)) = described else { return Ok(None) };
    let is_path = stem != names;
    let is_missing = database_info.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound);
    // A damaged local database is an error, lest a different one of the same name on the server be searched instead.
    let local = match LocalDatabase::find(names, alphabet) {
        Err(error) if error.kind() != ErrorKind::NotFound && (is_path || is_missing) => {
            return Err(BlastFailure(BlastFailureStage::Database, error));
        }
        local => local.ok(),
    };
    let database_info = match database_info {
        Err(error) if is_missing => return local.map(|_| None).ok_or(BlastFailure(BlastFailureStage::Database, error)),
        database_info => database_info.at(BlastFailureStage::Network)?,
    };
    let is_same = |local: &LocalDatabase| match local {
        LocalDatabase::Blast(database) => database.fingerprint() == database_info.origin.fingerprint,
        LocalDatabase::Native(_, summary) => client.content_hash() == Some(&summary.hash_hex()),
    };
    match local {
        Some(local) if !is_single || database_info.alphabet != alphabet || (is_path && !is_same(&local)) => Ok(None),
        None if !is_single => {
            Err(BlastFailure(BlastFailureStage::Database, Error::usage("a search on a server takes one database")))
        }
        _ if database_info.alphabet != alphabet => Err(BlastFailure(
            BlastFailureStage::Database,
            Error::input(format!(
                "the server's {} holds {}, not {alphabet}",
                client.database(),
                database_info.alphabet
            )),
        )),
        _ => Ok(Some(CliSearchBackend::Remote(client.into()))),
    }
}

/// Builds a database from the sequences of `-subject`, each cut to `range`. Empty sequences are skipped with a warning.
fn load_subjects(
    source: TextSource,
    range: Option<Range<usize>>,
    program: BlastProgram,
    loader: &DatabaseLoader,
) -> Result<(Database, SubjectLoc), BlastFailure> {
    let name = source.name().to_owned();
    let mut writer = loader.writer();
    let mut lengths = Vec::new();
    let mut reader =
        RecordParser::new(source).at(BlastFailureStage::Options)?.allow_headerless("Subject_1").keep_stops_and_empty();
    let mut parse_warnings = ParseWarnings::default();
    for ordinal in 0..u32::MAX {
        let Some(mut subject) = reader.next_record(&mut parse_warnings).at(BlastFailureStage::Options)? else { break };
        let length = subject.residues.len();
        if let Some(range) = &range {
            subject.residues = subject.residues[range.start.min(length)..range.end.min(length)].to_vec();
        }
        if subject.residues.is_empty() {
            warn(
                program,
                format_args!("Subject_{} {:.80}: Subject sequence contains no data", ordinal + 1, subject.id()),
            );
            continue;
        }
        subject
            .validate_and_normalize(program.database_alphabet())
            .map_err(|error| error.context(&name))
            .at(BlastFailureStage::Options)?;
        writer
            .push(&subject, Some(&BlastRecordMeta { ordinal: Some(ordinal), taxa: Vec::new() }))
            .at(BlastFailureStage::Engine)?;
        lengths.push(length as u32);
    }
    warn_about_input(program, &parse_warnings);
    if lengths.is_empty() {
        return Err(BlastFailure(BlastFailureStage::Engine, Error::input("there are no sequences").context(name)));
    }
    Ok((writer.into_database().at(BlastFailureStage::Engine)?, range.map(|range| (range.start, lengths))))
}
