//! Turns a query's hits, after traceback, into those that BLAST would print: with its cuts, its scores and E-values,
//! its order, and coordinates in the full sequences.

use std::cmp::Ordering;

use swoop_core::internal::error::Result;
use swoop_core::internal::profile::ProfileBuilder;
use swoop_core::internal::results::{Hit, Hsp};
use swoop_core::internal::scoring::{DatabaseSize, ScoringScheme};
use swoop_core::internal::sequence::{Query, Sequence, Translator};

use super::{BlastPlan, culling, masks};

/// BLAST reports an E-value below this as 0.
const MIN_EVALUE: f64 = 1e-180;

/// A query of a BLAST program, with what the report needs to know of the input that it was cut from.
pub struct BlastQuery {
    /// The range of the query that is searched (`-query_loc`), which may be empty.
    pub sequence: Query,
    /// The number of letters before that range.
    pub offset: usize,
    /// The length of the whole query.
    pub full_length: usize,
    /// The query's position in the input, from 1.
    pub number: usize,
    /// Whether the input gave the query no title, so that it is named `Query_N`.
    pub is_headerless: bool,
}

/// Applies a plan's cuts and BLAST's order to the hits of each query.
pub struct BlastHitFilter<'a> {
    plan: &'a BlastPlan,
    pub profile_builder: ProfileBuilder,
    translator: Option<Translator>,
    /// With `-subject_loc`: the offset at which the searched range of every record starts, and each record's full
    /// length.
    subject_loc: Option<(usize, Vec<u32>)>,
}

/// Orders HSPs best first: by E-value, and then by score.
fn by_significance(a: &Hsp, b: &Hsp) -> Ordering {
    let evalue = |hsp: &Hsp| hsp.evalue.unwrap_or(0.0);
    evalue(a).total_cmp(&evalue(b)).then(b.score.cmp(&a.score))
}

/// Keeps the HSPs that pass, and the hits that have any HSP left.
fn retain_hsps(hits: &mut Vec<Hit>, mut passes: impl FnMut(&Hsp) -> bool) {
    hits.retain_mut(|hit| {
        let hsps = std::iter::once(std::mem::take(&mut hit.best)).chain(std::mem::take(&mut hit.secondary));
        let mut kept = hsps.filter(&mut passes);
        kept.next().map(|best| (hit.best, hit.secondary) = (best, kept.collect())).is_some()
    });
}

fn all_hsps(hits: &mut [Hit]) -> impl Iterator<Item = &mut Hsp> {
    hits.iter_mut().flat_map(|hit| std::iter::once(&mut hit.best).chain(&mut hit.secondary))
}

impl<'a> BlastHitFilter<'a> {
    pub fn new(plan: &'a BlastPlan, subject_loc: Option<(usize, Vec<u32>)>) -> Result<Self> {
        let options = &plan.options;
        let program = plan.output.program;
        let matrix = ScoringScheme::new(&options.scoring.choice()?, program.aligned_alphabet())?.matrix;
        let profile_builder = ProfileBuilder {
            matrix,
            alphabet: program.aligned_alphabet(),
            mask: options.mask,
            composition: options.composition,
        };
        let translator = program.translates_query().then(|| Translator::new(options.query_gencode));
        Ok(Self { plan, profile_builder, translator, subject_loc })
    }

    /// Applies the cuts on HSPs, and sorts the hits. The flag that it gives says whether records beyond the search's
    /// limit on hits could belong in the output. `search_space` is that of the records searched.
    pub fn filter(&self, query: &Sequence, mut hits: Vec<Hit>, search_space: DatabaseSize) -> (Vec<Hit>, bool) {
        let limits = &self.plan.limits;
        let was_full = hits.len() >= self.plan.options.top.get();
        all_hsps(&mut hits).for_each(|hsp| self.adjust_statistics(hsp, query, search_space));
        let max_evalue =
            self.plan.options.evalue.filter(|&max_evalue| max_evalue < f64::MAX).unwrap_or(self.plan.output.evalue);
        retain_hsps(&mut hits, |hsp| {
            hsp.evalue.is_none_or(|evalue| evalue <= max_evalue) && self.passes_identity_and_coverage(hsp, query)
        });
        hits.iter_mut().for_each(|hit| hit.secondary.truncate(limits.max_hsps - 1));
        if limits.culling_limit > 0 {
            let mut survives = culling::survivors(&hits, limits.culling_limit).into_iter();
            retain_hsps(&mut hits, |_| survives.next() == Some(true));
        }
        // Of equal hits, BLAST puts the later record first.
        hits.sort_by(|a, b| by_significance(&a.best, &b.best).then(b.record.cmp(&a.record)));
        let may_be_incomplete = was_full && hits.len() < limits.max_records && limits.can_drop_better_hsps();
        (hits, may_be_incomplete)
    }

    /// Halves a doubled score, and recomputes the E-value for a halved score or for `-searchsp`.
    fn adjust_statistics(&self, hsp: &mut Hsp, query: &Sequence, search_space: DatabaseSize) {
        let BlastPlan { output, statistics, options, .. } = self.plan;
        if output.has_doubled_scores {
            hsp.score /= 2;
            hsp.bits = Some(statistics.bit_score(hsp.score as u32));
        }
        let effective_size = || statistics.effective_space(query.residues.len(), options.search_space(search_space)).1;
        if let Some(size) = output.search_space.or_else(|| output.has_doubled_scores.then(effective_size)) {
            hsp.evalue = Some(statistics.evalue_for_size(hsp.score as u32, size));
        }
        hsp.evalue = hsp.evalue.map(|evalue| if evalue < MIN_EVALUE { 0.0 } else { evalue });
    }

    fn passes_identity_and_coverage(&self, hsp: &Hsp, query: &Sequence) -> bool {
        hsp.alignment.as_ref().is_none_or(|alignment| {
            let covered = 100.0 * f64::from(alignment.query_start.abs_diff(alignment.query_end) + 1)
                / query.residues.len() as f64;
            // BLAST adds half a percent to a coverage below 99% before comparing it.
            covered + if covered < 99.0 { 0.5 } else { 0.0 } >= self.plan.limits.min_coverage
                && 100.0 * f64::from(alignment.counts.identities)
                    >= self.plan.limits.min_identity * f64::from(alignment.counts.length)
        })
    }

    /// Prepares filtered hits for printing: applies `-evalue` and the limit on records, marks masked letters, and
    /// converts coordinates to the full sequences. psiblast builds its PSSMs from the hits before this step.
    pub fn finalize(&self, query: &BlastQuery, mut hits: Vec<Hit>) -> Vec<Hit> {
        retain_hsps(&mut hits, |hsp| hsp.evalue.is_none_or(|evalue| evalue <= self.plan.output.evalue));
        hits.truncate(self.plan.limits.max_records);
        masks::mark_masked_letters(
            all_hsps(&mut hits),
            &query.sequence,
            &self.profile_builder,
            self.translator.as_ref(),
            self.plan.format.kind,
        );
        for hit in &mut hits {
            let location = self.subject_loc.as_ref().map(|(offset, lengths)| (*offset, lengths[hit.record as usize]));
            let (subject_offset, length) = location.unwrap_or((0, hit.length));
            let margins = [
                [query.offset, query.full_length - query.offset - query.sequence.residues.len()],
                [subject_offset, (length - hit.length) as usize - subject_offset],
            ];
            hit.length = length;
            all_hsps(std::slice::from_mut(hit)).for_each(|hsp| to_full_coordinates(hsp, margins));
        }
        hits
    }
}

/// Converts an HSP's frames and coordinates from the searched ranges to the full sequences. `margins` has the numbers
/// of letters before and after the range, for the query and then for the subject.
fn to_full_coordinates(hsp: &mut Hsp, margins: [[usize; 2]; 2]) {
    for (frame, [before, after]) in hsp.frames.iter_mut().zip(margins).filter(|(frame, _)| **frame != 0) {
        let skipped = if *frame > 0 { before } else { after };
        *frame = frame.signum() * ((frame.abs() - 1 + (skipped % 3) as i8) % 3 + 1);
    }
    if let Some(alignment) = &mut hsp.alignment {
        let [query, subject] = margins.map(|[before, _]| before as u32);
        (alignment.query_start, alignment.query_end) = (alignment.query_start + query, alignment.query_end + query);
        (alignment.subject_start, alignment.subject_end) =
            (alignment.subject_start + subject, alignment.subject_end + subject);
    }
}
