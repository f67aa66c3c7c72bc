//! Interprets a BLAST program's parsed flags, before anything is searched: gives the search's options, and the cuts and
//! the report that apply to its results.

use std::f64::consts::LN_2;
use std::num::{NonZeroU32, NonZeroU64};
use std::ops::{Bound, Range};
use std::path::{Path, PathBuf};

use swoop_core::internal::blastdb;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::options::{CountLimit, RecordLists, RecordSelection, SearchOptions, StrandChoice};
use swoop_core::internal::report::{BlastOutputOptions, BlastProgram, FormatKind, OutputFormat};
use swoop_core::internal::scoring::{KarlinStatistics, ScoringScheme};
use swoop_core::internal::search::MAX_ROUNDS;
use swoop_core::internal::sequence::{GeneticCode, id_list};

use super::BlastArgs;
use super::arguments::argument_error;
use super::scoring::{self, BlastScoring};

/// How many records to search for beyond those to print. A search keeps the best scores, but BLAST keeps the best
/// E-values, which for proteins also depend on the subject's length. BLAST's own first stage keeps extra records too.
const EXTRA_RECORDS: u32 = 50;
const POSITIVE: (Bound<f64>, Bound<f64>) = (Bound::Excluded(0.0), Bound::Unbounded);

/// What a BLAST program searches.
pub enum BlastTarget {
    /// The value of `-db`: one or more names.
    Databases(String),
    /// The file of `-subject`, and the range of each sequence to search (`-subject_loc`).
    Subjects(PathBuf, Option<Range<usize>>),
}

/// The options that only psiblast has.
pub struct PsiblastOptions {
    pub max_rounds: u32,
    pub inclusion_evalue: f64,
    /// The file of `-in_msa`.
    pub msa_path: Option<PathBuf>,
    /// The file of `-out_ascii_pssm`.
    pub pssm_path: Option<PathBuf>,
    /// Whether the saved PSSM includes the last round's hits.
    pub saves_last_round: bool,
}

/// The cuts that BLAST applies to the hits and HSPs that it has found. Identity and coverage are percentages.
pub struct BlastHitLimits {
    pub max_records: usize,
    pub max_hsps: usize,
    pub min_identity: f64,
    pub min_coverage: f64,
    pub culling_limit: usize,
}

impl BlastHitLimits {
    /// Whether the cuts can drop a better HSP and keep a worse one.
    pub fn can_drop_better_hsps(&self) -> bool {
        self.min_identity > 0.0 || self.min_coverage > 0.0 || self.culling_limit > 0
    }
}

/// Everything that the flags of one run of a BLAST program ask for.
pub struct BlastPlan {
    pub options: SearchOptions,
    pub format: OutputFormat,
    pub output: BlastOutputOptions,
    pub target: BlastTarget,
    pub query: PathBuf,
    /// The range of each query to search, from 0.
    pub query_loc: Option<Range<usize>>,
    pub out: Option<PathBuf>,
    pub threads: Option<usize>,
    /// `Some` for psiblast only.
    pub rounds: Option<PsiblastOptions>,
    pub(super) limits: BlastHitLimits,
    /// The statistics of the printed scores, which are half of the search's if those are doubled.
    pub statistics: KarlinStatistics,
}

impl BlastPlan {
    pub fn new(arguments: &BlastArgs) -> Result<Self> {
        let program = arguments.program;
        let BlastScoring { scoring, is_doubled, required_word } = scoring::scores(arguments)?;
        let scale = 1 + u32::from(is_doubled);
        let statistics = KarlinStatistics::new(
            &ScoringScheme::new(&scoring.choice()?, program.aligned_alphabet())?,
            program.aligned_alphabet(),
        )?
        .for_divided_scores(scale);
        let format = OutputFormat::parse_blast(&arguments.text("outfmt").unwrap_or("0".to_owned()))
            .map_err(|cause| argument_error("outfmt", cause))?;
        let target = target(arguments)?;
        let rounds = (program == BlastProgram::Psiblast).then(|| psiblast_options(arguments)).transpose()?;
        let output = output_options(arguments, &format, &target, is_doubled)?;
        let limits = BlastHitLimits {
            max_records: output.max_descriptions.max(output.max_alignments),
            max_hsps: arguments.number("max_hsps", 1..)?.unwrap_or(usize::MAX),
            min_identity: arguments.number("perc_identity", 0.0..=100.0)?.unwrap_or(0.0),
            min_coverage: arguments.number("qcov_hsp_perc", 0.0..=100.0)?.unwrap_or(0.0),
            culling_limit: arguments.number("culling_limit", 0..)?.unwrap_or(0),
        };

        let count_limit = |count: usize| {
            u32::try_from(count).ok().and_then(NonZeroU32::new).map_or(CountLimit::All, CountLimit::AtMost)
        };
        let genetic_code = |name| arguments.value(name, "a genetic code", |text| text.parse::<GeneticCode>().ok());
        let strands = [("both", StrandChoice::Both), ("plus", StrandChoice::Plus), ("minus", StrandChoice::Minus)];
        let (mask, soft_mask) = scoring::mask(arguments)?;
        let [k, lambda] = statistics.k_and_lambda();
        let default = SearchOptions::default();
        let xdrop_bits = arguments.number("xdrop_gap_final", 0.0..)?.unwrap_or(if program == BlastProgram::Blastn {
            100.0
        } else {
            25.0
        });
        let evalue = output
            .evalue
            .max(rounds.as_ref().filter(|rounds| rounds.max_rounds > 1).map_or(0.0, |rounds| rounds.inclusion_evalue));
        // `-searchsp` fixes the size of the search space, so the cut on the E-value becomes a cut on the score.
        let significant_score =
            output.search_space.map_or(0.0, |size| (libm::log(k * size) - libm::log(evalue)) / lambda) as u32;
        let min_score = arguments.number("min_raw_gapped_score", 0..)?.unwrap_or(0).max(significant_score).max(1);
        let options = format.apply_to(SearchOptions {
            alphabet: Some(program.database_alphabet()),
            top: count_limit(limits.max_records.saturating_add(EXTRA_RECORDS as usize)),
            min_score: min_score.saturating_mul(scale),
            evalue: Some(if output.search_space.is_some() { f64::MAX } else { evalue }),
            dbsize: arguments.number("dbsize", 0..)?.and_then(NonZeroU64::new),
            strand: arguments.choice("strand", &strands)?.unwrap_or_default(),
            max_hsps: if limits.can_drop_better_hsps() { CountLimit::All } else { count_limit(limits.max_hsps) },
            split_drop: Some(((xdrop_bits * LN_2 / lambda) as u32).saturating_mul(scale)),
            require_word: required_word,
            composition: scoring::corrects_composition(arguments)?,
            mask,
            soft_mask,
            translate: program.translate(),
            query_gencode: genetic_code("query_gencode")?.unwrap_or(default.query_gencode),
            db_gencode: genetic_code("db_gencode")?.unwrap_or(default.db_gencode),
            lists: read_lists(arguments)?,
            scoring,
            ..default
        })?;
        Ok(Self {
            options: SearchOptions { alignments: true, ..options },
            query: arguments.path("query").unwrap_or(Path::new("-")).to_owned(),
            query_loc: parse_range(arguments, "query_loc")?,
            out: arguments.path("out").map(Path::to_owned),
            threads: arguments.number("num_threads", 1..)?,
            format,
            output,
            target,
            rounds,
            limits,
            statistics,
        })
    }
}

/// Parses BLAST's `start-stop` (from 1, inclusive) into a range from 0.
fn parse_range(arguments: &BlastArgs, name: &str) -> Result<Option<Range<usize>>> {
    let read = |text: &str| {
        let (start, stop) = text.split_once('-')?;
        Some(start.parse::<usize>().ok()?.checked_sub(1)?..stop.parse().ok()?).filter(|range| !range.is_empty())
    };
    arguments.value(name, "start-stop, from 1", read)
}

fn target(arguments: &BlastArgs) -> Result<BlastTarget> {
    match (arguments.text("db").filter(|names| !names.is_empty()), arguments.path("subject")) {
        (Some(names), _) => Ok(BlastTarget::Databases(names)),
        (None, Some(file)) => Ok(BlastTarget::Subjects(file.to_owned(), parse_range(arguments, "subject_loc")?)),
        (None, None) => Err(Error::usage("Either a BLAST database or subject sequence(s) must be specified")),
    }
}

fn output_options(
    arguments: &BlastArgs,
    format: &OutputFormat,
    target: &BlastTarget,
    has_doubled_scores: bool,
) -> Result<BlastOutputOptions> {
    let records = arguments.number("max_target_seqs", 1..)?;
    let alignments = arguments.number("num_alignments", 0..)?;
    let descriptions = arguments.number("num_descriptions", 0..)?;
    let (max_descriptions, max_alignments) = match format.kind {
        FormatKind::Pairwise => (records.or(descriptions).unwrap_or(500), records.or(alignments).unwrap_or(250)),
        _ => (0, records.or(alignments).unwrap_or(500)),
    };
    if max_descriptions.max(max_alignments) == 0 {
        return Err(argument_error("num_alignments", "No hits are being saved"));
    }
    Ok(BlastOutputOptions {
        program: arguments.program,
        database_name: match target {
            BlastTarget::Databases(names) => names.clone(),
            BlastTarget::Subjects(file, _) => file.display().to_string(),
        },
        is_subject_file: matches!(target, BlastTarget::Subjects(..)),
        parses_ids: arguments.has("parse_deflines"),
        shows_gis: arguments.has("show_gis"),
        max_descriptions,
        max_alignments,
        line_length: arguments.number("line_length", 1..)?.unwrap_or(60),
        evalue: arguments.number("evalue", POSITIVE)?.unwrap_or(10.0),
        search_space: arguments.number::<u64>("searchsp", 0..)?.filter(|&size| size > 0).map(|size| size as f64),
        has_doubled_scores,
    })
}

fn psiblast_options(arguments: &BlastArgs) -> Result<PsiblastOptions> {
    Ok(PsiblastOptions {
        max_rounds: arguments
            .number("num_iterations", 0..=MAX_ROUNDS)?
            .map_or(1, |max_rounds| if max_rounds == 0 { MAX_ROUNDS } else { max_rounds }),
        inclusion_evalue: arguments
            .number("inclusion_ethresh", POSITIVE)?
            .unwrap_or(SearchOptions::default().inclusion_evalue),
        msa_path: arguments.path("in_msa").map(Path::to_owned),
        pssm_path: arguments.path("out_ascii_pssm").map(Path::to_owned),
        saves_last_round: arguments.has("save_pssm_after_last_round"),
    })
}

/// Reads the ids and taxa to search, and those to leave out (the `negative_` flags).
fn read_lists(arguments: &BlastArgs) -> Result<RecordLists> {
    let selection = |prefix: &str| {
        let name = |name: &str| format!("{prefix}{name}");
        // A list file is also looked for in the folders where BLAST databases are.
        let file = |flag: &str| {
            let file = arguments.path(&name(flag))?;
            let paths = blastdb::search_path().into_iter().map(|folder| folder.join(file));
            Some(std::iter::once(file.to_owned()).chain(paths).find(|path| path.exists()).unwrap_or(file.to_owned()))
        };
        let numbers =
            |text: &str| text.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect();
        let ids = file("seqidlist")
            .map(|file| id_list::read_ids(&file))
            .or_else(|| file("gilist").map(|file| id_list::read_gis(&file)));
        let taxa = arguments.value(&name("taxids"), "taxon ids separated by commas", numbers).transpose();
        let taxa = taxa.or_else(|| file("taxidlist").map(|file| id_list::read_taxa(&file)));
        let is_given = ids.is_some() || taxa.is_some();
        Ok::<_, Error>((
            RecordSelection { ids: ids.transpose()?.unwrap_or_default(), taxa: taxa.transpose()?.unwrap_or_default() },
            is_given,
        ))
    };
    match (selection("")?, selection("negative_")?) {
        ((include, true), _) if include.is_empty() => Err(Error::input("the list of records to search is empty")),
        ((include, _), (exclude, _)) => Ok(RecordLists::new(include, exclude)),
    }
}
