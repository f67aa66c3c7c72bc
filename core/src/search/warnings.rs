//! The warnings about queries and options that a search can give before it ranks. Each names the first query concerned.

use super::Search;
use crate::options::SearchOptions;
use crate::profile::MaskSource;
use crate::sequence::{Alphabet, AlphabetDetector, Query};
use crate::warning::{Warning, WarningKind};

impl Search {
    pub fn warnings(&self, queries: &[Query]) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.alphabet_warning(queries));
        let suits_alphabet = warnings.is_empty();
        warnings.extend(self.filter.iter().flat_map(|filter| filter.warnings.clone()));
        if self.significance.space.records == 0 {
            warnings.push(Warning::new(WarningKind::NoRecords, "the lists of ids and taxa leave no record to search"));
        }
        // DNA that is taken for a protein has a biased composition too, which would be the wrong thing to report.
        if suits_alphabet {
            warnings.extend(self.scoring_warnings(queries));
        }
        warnings
    }

    /// Warns of a query that is too short to translate, or that looks like DNA and is taken as a protein.
    fn alphabet_warning(&self, queries: &[Query]) -> Option<Warning> {
        if self.options.translates_query() {
            let message = "is shorter than a codon, so it has no hits";
            return warn_of_first(queries, WarningKind::ShortQuery, message, |query| query.residues.len() < 3);
        }
        let message = match (self.options.translate, self.database.alphabet()) {
            (Some(_), _) => "looks like DNA, but is taken as a protein; to translate it too, use --translate both",
            (None, Alphabet::Protein) if self.options.alphabet.is_none() => {
                "looks like DNA, but the database holds proteins; it is not translated without --translate query"
            }
            (None, _) => return None,
        };
        warn_of_first(queries, WarningKind::QueryLooksLikeDna, message, |query| {
            let mut detector = AlphabetDetector::default();
            detector.add(&query.residues);
            let length = query.residues.len();
            length >= 8 && (detector.is_mostly_dna() || (length >= 15 && detector.guess_alphabet() == Alphabet::Dna))
        })
    }

    fn scoring_warnings(&self, queries: &[Query]) -> impl Iterator<Item = Warning> {
        let Self { options, frames, .. } = self;
        let statistics = self.significance.statistics;
        let iterates = options.iterations.get() > 1;
        let is_masked = |query: &Query| match options.mask {
            Some(MaskSource::Lowercase) => query.lowercase.contains(&true),
            mask => mask.is_some(),
        };
        let biased = statistics.filter(|_| !options.composition && !iterates).and_then(|statistics| {
            let remedy = if self.alphabet == Alphabet::Dna { "--mask low-complexity" } else { "--composition" };
            let message =
                format!("has a biased composition, so unrelated sequences can get small E-values; use {remedy}");
            let is_biased = |query: &Query| !is_masked(query) && frames.is_biased(query, &statistics);
            warn_of_first(queries, WarningKind::BiasedQuery, &message, is_biased)
        });
        let off_scale = statistics.and_then(|_| {
            let message = "has scores on another scale than the matrix's, so its E-values are too small; \
                           give the --matrix that it was made with";
            warn_of_first(queries, WarningKind::PssmScale, message, |query| frames.for_ranking.is_off_scale(query))
        });
        let masked = options.mask.and_then(|_| {
            let message = "is masked from end to end";
            warn_of_first(queries, WarningKind::MaskedQuery, message, |query| frames.masks_all(query))
        });
        let unused = (!iterates && options.inclusion_evalue != SearchOptions::default().inclusion_evalue).then(|| {
            let message = "--inclusion-evalue has no effect in a search of one round; use --iterations";
            Warning::new(WarningKind::UnusedOption, message)
        });
        [biased, off_scale, masked, unused].into_iter().flatten()
    }
}

fn warn_of_first(
    queries: &[Query],
    kind: WarningKind,
    message: &str,
    applies: impl Fn(&Query) -> bool,
) -> Option<Warning> {
    let query = queries.iter().find(|query| applies(query))?;
    Some(Warning::new(kind, format!("query {:.80} {message}", query.id())))
}
