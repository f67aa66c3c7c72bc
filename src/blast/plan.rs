//! From the flags to the one request value, and to what is done with its answer.

use std::f64::consts::LN_2;
use std::num::{NonZeroU32, NonZeroU64};
use std::ops::{Bound, Range};
use std::path::{Path, PathBuf};

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::options::{CountLimit, RecordLists, RecordSelection, SearchOptions, StrandChoice};
use swoop_core::internal::report::{BlastOutputOptions, BlastProgram, FormatKind, OutputFormat};
use swoop_core::internal::scoring::{KarlinStatistics, ScoringScheme};
use swoop_core::internal::search::MAX_ROUNDS;
use swoop_core::internal::sequence::{GeneticCode, id_list};

use super::BlastArgs;
use super::arguments::argument_error;
use super::scoring::{self, BlastScoring};

/// A search keeps the best scores and BLAST the best E-values, which for proteins also depend on the subject's
/// length. So this many more records are asked for, as BLAST itself does in its first stage.
const EXTRA_RECORDS: u32 = 50;
const POSITIVE: (Bound<f64>, Bound<f64>) = (Bound::Excluded(0.0), Bound::Unbounded);

pub enum BlastTarget {
    Databases(String),
    /// With the part of each to search.
    Subjects(PathBuf, Option<Range<usize>>),
}

/// Of psiblast.
pub struct PsiblastOptions {
    pub max_rounds: u32,
    pub inclusion_evalue: f64,
    pub msa_path: Option<PathBuf>,
    pub pssm_path: Option<PathBuf>,
    pub saves_last_round: bool,
}

/// What BLAST does to the alignments that it has found.
pub struct HitLimits {
    pub max_records: usize,
    pub max_hsps: usize,
    pub min_identity: f64,
    pub min_coverage: f64,
    pub culling_limit: usize,
}

impl HitLimits {
    /// Whether a better alignment can be dropped and a worse one kept.
    pub fn can_drop_better_hsps(&self) -> bool {
        self.min_identity > 0.0 || self.min_coverage > 0.0 || self.culling_limit > 0
    }
}

pub struct BlastPlan {
    pub options: SearchOptions,
    pub format: OutputFormat,
    pub output: BlastOutputOptions,
    pub target: BlastTarget,
    pub query: PathBuf,
    pub query_loc: Option<Range<usize>>,
    pub out: Option<PathBuf>,
    pub threads: Option<usize>,
    pub rounds: Option<PsiblastOptions>,
    pub(super) limits: HitLimits,
    /// Of the scores as they are printed.
    pub statistics: KarlinStatistics,
}

impl BlastPlan {
    pub fn new(arguments: &BlastArgs) -> Result<Self> {
        let (program, BlastScoring { scoring, is_doubled, required_word }) =
            (arguments.program, scoring::scores(arguments)?);
        let scale = 1 + u32::from(is_doubled);
        let statistics = KarlinStatistics::new(
            &ScoringScheme::new(&scoring.choice()?, program.aligned_alphabet())?,
            program.aligned_alphabet(),
        )?
        .for_divided_scores(scale);
        let format = OutputFormat::parse_blast(&arguments.text("outfmt").unwrap_or("0".to_owned()))
            .map_err(|cause| argument_error("outfmt", cause))?;
        let (target, rounds) =
            (target(arguments)?, (program == BlastProgram::Psiblast).then(|| rounds(arguments)).transpose()?);
        let output = manner(arguments, &format, &target, is_doubled)?;
        let limits = HitLimits {
            max_records: output.max_descriptions.max(output.max_alignments),
            max_hsps: arguments.number("max_hsps", 1..)?.unwrap_or(usize::MAX),
            min_identity: arguments.number("perc_identity", 0.0..=100.0)?.unwrap_or(0.0),
            min_coverage: arguments.number("qcov_hsp_perc", 0.0..=100.0)?.unwrap_or(0.0),
            culling_limit: arguments.number("culling_limit", 0..)?.unwrap_or(0),
        };

        let count = |count: usize| {
            u32::try_from(count).ok().and_then(NonZeroU32::new).map_or(CountLimit::All, CountLimit::AtMost)
        };
        let code = |name| arguments.value(name, "a genetic code", |text| text.parse::<GeneticCode>().ok());
        let strands = [("both", StrandChoice::Both), ("plus", StrandChoice::Plus), ("minus", StrandChoice::Minus)];
        let ((mask, soft_mask), [k, lambda], default) =
            (scoring::mask(arguments)?, statistics.k_and_lambda(), SearchOptions::default());
        let xdrop_bits = arguments.number("xdrop_gap_final", 0.0..)?.unwrap_or(if program == BlastProgram::Blastn {
            100.0
        } else {
            25.0
        });
        let evalue = output
            .evalue
            .max(rounds.as_ref().filter(|rounds| rounds.max_rounds > 1).map_or(0.0, |rounds| rounds.inclusion_evalue));
        // In a space of a given size, a cut on the E-value is one on the score.
        let significant_score =
            output.search_space.map_or(0.0, |size| (libm::log(k * size) - libm::log(evalue)) / lambda) as u32;
        let min_score = arguments.number("min_raw_gapped_score", 0..)?.unwrap_or(0).max(significant_score).max(1);
        let options = format.apply_to(SearchOptions {
            alphabet: Some(program.database_alphabet()),
            top: count(limits.max_records.saturating_add(EXTRA_RECORDS as usize)),
            min_score: min_score.saturating_mul(scale),
            evalue: Some(if output.search_space.is_some() { f64::MAX } else { evalue }),
            dbsize: arguments.number("dbsize", 0..)?.and_then(NonZeroU64::new),
            strand: arguments.choice("strand", &strands)?.unwrap_or_default(),
            max_hsps: if limits.can_drop_better_hsps() { CountLimit::All } else { count(limits.max_hsps) },
            split_drop: Some(((xdrop_bits * LN_2 / lambda) as u32).saturating_mul(scale)),
            require_word: required_word,
            composition: scoring::corrects_composition(arguments)?,
            mask,
            soft_mask,
            translate: program.translate(),
            query_gencode: code("query_gencode")?.unwrap_or(default.query_gencode),
            db_gencode: code("db_gencode")?.unwrap_or(default.db_gencode),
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

/// From 0.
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

fn manner(
    arguments: &BlastArgs,
    format: &OutputFormat,
    target: &BlastTarget,
    has_doubled_scores: bool,
) -> Result<BlastOutputOptions> {
    let (records, alignments) = (arguments.number("max_target_seqs", 1..)?, arguments.number("num_alignments", 0..)?);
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

fn rounds(arguments: &BlastArgs) -> Result<PsiblastOptions> {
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

fn read_lists(arguments: &BlastArgs) -> Result<RecordLists> {
    let selection = |prefix: &str| {
        let name = |name: &str| format!("{prefix}{name}");
        // A list may lie beside the databases.
        let file = |flag: &str| {
            let file = arguments.path(&name(flag))?;
            let candidates = swoop_core::internal::blastdb::search_path().into_iter().map(|folder| folder.join(file));
            Some(
                std::iter::once(file.to_owned())
                    .chain(candidates)
                    .find(|path| path.exists())
                    .unwrap_or(file.to_owned()),
            )
        };
        let numbers =
            |text: &str| text.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect();
        let ids = file("seqidlist")
            .map(|file| id_list::read_ids(&file))
            .or_else(|| file("gilist").map(|file| id_list::read_gis(&file)));
        let taxa = arguments.value(&name("taxids"), "taxon ids apart by commas", numbers).transpose();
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
