//! What `-db` or `-subject` stands for.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::super::flags::loader;
use super::super::searcher::{Place, bundles_pay};
use super::queries::{inaccessible, warn_of};
use super::{At, Environment, Failure, Stage, warn};
use crate::blast::{Plan, Target};
use crate::blastdb::{self, BlastDb};
use crate::database::{Database, Loader, Summary};
use crate::error::{Error, Kind, Result};
use crate::report::Program;
use crate::sequence::{Alphabet, Label, Notes, Reader, Source};

/// With `-subject_loc`: the letters before each record's part, and each record's whole length.
type Parts = Option<(usize, Vec<u32>)>;

/// `letters` are those of the first queries.
pub fn open(plan: &Plan, environment: &Environment, letters: usize) -> Result<(Place, Parts), Failure> {
    let (program, alphabet) = (plan.manner.program, plan.manner.program.database());
    if let Target::Databases(names) = &plan.target
        && let Some(place) = on_server(names, alphabet, environment)?
    {
        return Ok((place, None));
    }
    let engine = environment.engine.open_for_one_job().at(Stage::Engine)?;
    let loader = loader(Some(alphabet), bundles_pay(&engine, letters)).at(Stage::Options)?;
    let (database, parts) = match &plan.target {
        Target::Databases(names) => {
            (Local::find(names, alphabet).and_then(|own| own.load(&loader)).at(Stage::Database)?, None)
        }
        Target::Subjects(file, _) if file == Path::new("-") && plan.query == *file => {
            return Err(Failure(Stage::Options, Error::usage("standard input can be read only once")));
        }
        Target::Subjects(file, part) => {
            let source = Source::open(file).map_err(inaccessible("subject")).at(Stage::File)?;
            subjects(source, part.clone(), program, &loader)?
        }
    };
    Ok((Place::here(engine, database), parts))
}

/// A database on this machine.
enum Local {
    Blast(Box<BlastDb>),
    Built(PathBuf, Summary),
}

impl Local {
    fn find(names: &str, alphabet: Alphabet) -> Result<Self> {
        let built = || {
            let places = blastdb::search_path().into_iter();
            let mut files =
                places.flat_map(|folder| [names.to_owned(), format!("{names}.swdb")].map(|name| folder.join(name)));
            let file = files.find(|file| Database::is_meant(file))?;
            Some(Database::summarize(&file).map(|summary| Self::Built(file, summary)))
        };
        match BlastDb::open(&Vec::from_iter(blastdb::names(names).into_iter().map(Path::new)), alphabet) {
            Err(error) if error.kind == Kind::NotFound => built().unwrap_or(Err(error)),
            found => Ok(Self::Blast(found?.into())),
        }
    }

    fn load(self, loader: &Loader) -> Result<Database> {
        match self {
            Self::Blast(database) => loader.convert(&database),
            Self::Built(file, _) => loader.load(&[file]),
        }
    }
}

/// A pipeline names a database by its path, and makes others of its own. So the server is asked for the last part of a
/// path. A database at that path is searched here unless the server has a copy of it.
fn on_server(names: &str, alphabet: Alphabet, environment: &Environment) -> Result<Option<Place>, Failure> {
    let (last, is_single) = (names.rsplit('/').next().unwrap_or(names), blastdb::names(names).len() == 1);
    let stem = last.strip_suffix(".swdb").unwrap_or(last);
    let ask = |name: &str| {
        let client = environment.server.connect(&[PathBuf::from(name)]).at(Stage::Network)?;
        Ok(client.map(|client| (client.describe(), client)))
    };
    let answer = match ask(last)? {
        Some((Err(error), _)) if error.kind == Kind::NotFound && stem != last => ask(stem)?,
        answer => answer,
    };
    let Some((searched, client)) = answer else { return Ok(None) };
    let (is_path, is_lacking) = (stem != names, searched.as_ref().is_err_and(|error| error.kind == Kind::NotFound));
    // One that is here and damaged must not give way to another of the same name.
    let own = match Local::find(names, alphabet) {
        Err(error) if error.kind != Kind::NotFound && (is_path || is_lacking) => {
            return Err(Failure(Stage::Database, error));
        }
        own => own.ok(),
    };
    let searched = match searched {
        Err(error) if is_lacking => return own.map(|_| None).ok_or(Failure(Stage::Database, error)),
        searched => searched.at(Stage::Network)?,
    };
    let is_same = |own: &Local| match own {
        Local::Blast(database) => database.fingerprint() == searched.origin.fingerprint,
        Local::Built(_, summary) => client.content_hash() == Some(&summary.hash_text()),
    };
    match own {
        Some(own) if !is_single || searched.alphabet != alphabet || (is_path && !is_same(&own)) => Ok(None),
        None if !is_single => Err(Failure(Stage::Database, Error::usage("a search on a server takes one database"))),
        _ if searched.alphabet != alphabet => Err(Failure(
            Stage::Database,
            Error::input(format!("the server's {} holds {}, not {alphabet}", client.database(), searched.alphabet)),
        )),
        _ => Ok(Some(Place::Server(client.into()))),
    }
}

fn subjects(
    source: Source,
    part: Option<Range<usize>>,
    program: Program,
    loader: &Loader,
) -> Result<(Database, Parts), Failure> {
    let (name, mut builder, mut lengths) = (source.name().to_owned(), loader.builder(), Vec::new());
    let mut reader = Reader::new(source).at(Stage::Options)?.or_bare("Subject_1").keeping_all();
    let mut notes = Notes::default();
    for ordinal in 0..u32::MAX {
        let Some(mut subject) = reader.read(&mut notes).at(Stage::Options)? else { break };
        let length = subject.residues.len();
        if let Some(part) = &part {
            subject.residues = subject.residues[part.start.min(length)..part.end.min(length)].to_vec();
        }
        if subject.residues.is_empty() {
            warn(
                program,
                format_args!("Subject_{} {:.80}: Subject sequence contains no data", ordinal + 1, subject.id()),
            );
            continue;
        }
        subject.conform(program.database()).map_err(|error| error.about(&name)).at(Stage::Options)?;
        builder.push(&subject, Some(&Label { ordinal: Some(ordinal), taxa: Vec::new() })).at(Stage::Engine)?;
        lengths.push(length as u32);
    }
    warn_of(program, &notes);
    if lengths.is_empty() {
        return Err(Failure(Stage::Engine, Error::input("there are no sequences").about(name)));
    }
    Ok((builder.into_database().at(Stage::Engine)?, part.map(|part| (part.start, lengths))))
}
