//! The second step of bundling: merges linked sequences, the closest first, wherever screening them in one lane is
//! expected to cost less than in two.

use std::collections::HashSet;

use rayon::prelude::*;

use super::links::SimilarityLink;
use super::{Bundle, BundleMember, MAX_SPAN, letter_sets};

/// A column's letters as bits, and the score that they add to a chance alignment.
#[derive(Clone, Copy, Default)]
struct BundleColumn {
    letters: u32,
    excess_score: f32,
}

/// A bundle in the making, or one sequence.
#[derive(Default)]
struct PartialBundle {
    /// Empty for one sequence.
    columns: Vec<BundleColumn>,
    /// The first column's coordinate, on the same axis as the members' starts in `placements`.
    start: i32,
    members: Vec<usize>,
    residues: usize,
    /// The expected cost for one query, in screened columns: the bundle's own, and its members' if it passes.
    cost: f32,
}

/// The share of unrelated queries for which a bundle passes the screen at E ≤ 10. The model was fitted to UniProt
/// proteins against Swiss-Prot.
fn pass_rate(columns: &[BundleColumn]) -> f32 {
    let (mut recent, mut total) = (0.0_f32, 0.0_f32);
    for chunk in columns.chunks(16) {
        recent = 0.8 * recent + chunk.iter().map(|column| column.excess_score).sum::<f32>();
        total += recent * recent * recent + 100.0;
    }
    let odds = 5e-8 * total * total.sqrt();
    odds / (1.0 + odds)
}

fn overlay(columns: &mut [BundleColumn], others: impl Iterator<Item = BundleColumn>) {
    let covers = letter_sets::covers();
    for (column, other) in columns.iter_mut().zip(others) {
        let letters = column.letters | other.letters;
        if letters == other.letters {
            *column = other;
        } else if letters != column.letters {
            *column = BundleColumn { letters, excess_score: covers.excess_score(letters) };
        }
    }
}

/// The bundles that the links lead to. Connected components are merged in parallel.
pub fn merge_linked(sequences: &[&[u8]], mut links: Vec<SimilarityLink>) -> Vec<Bundle> {
    let components = components(sequences.len() as u32, &links);
    let component = |link: &SimilarityLink| components[link.first as usize];
    links.par_sort_unstable_by_key(|link| (component(link), *link));
    links
        .par_chunk_by(|a, b| component(a) == component(b))
        .flat_map_iter(|links| merge_component(sequences, links))
        .collect()
}

/// For each sequence, the lowest-numbered sequence in its connected component.
fn components(count: u32, links: &[SimilarityLink]) -> Vec<u32> {
    let mut parents = Vec::from_iter(0..count);
    for link in links {
        let [a, b] = [link.first, link.second].map(|mut at| {
            while parents[at as usize] != at {
                parents[at as usize] = parents[parents[at as usize] as usize];
                at = parents[at as usize];
            }
            at
        });
        parents[a.max(b) as usize] = a.min(b);
    }
    for sequence in 0..parents.len() {
        parents[sequence] = parents[parents[sequence] as usize];
    }
    parents
}

fn merge_component(letters: &[&[u8]], links: &[SimilarityLink]) -> Vec<Bundle> {
    let mut sequences = Vec::from_iter(links.iter().flat_map(|link| [link.first, link.second]));
    sequences.sort_unstable();
    sequences.dedup();
    let singleton = |(index, &sequence): (usize, &u32)| {
        let residues = letters[sequence as usize].len();
        PartialBundle { members: vec![index], residues, cost: residues as f32, ..PartialBundle::default() }
    };
    let mut partials = Vec::from_iter(sequences.iter().enumerate().map(singleton));
    // Each sequence's partial bundle, and its start there.
    let mut placements = Vec::from_iter((0..sequences.len()).map(|partial| (partial, 0_i32)));
    let mut tried = HashSet::new();
    let mut merged = Vec::new();

    for link in links {
        let [(a, a_start), (b, b_start)] =
            [link.first, link.second].map(|sequence| placements[sequences.partition_point(|&other| other < sequence)]);
        let shift = b_start + i32::from(link.offset) - a_start;
        let is_smaller = (partials[a].members.len(), a) < (partials[b].members.len(), b);
        let (from, into, shift) = if is_smaller { (a, b, shift) } else { (b, a, -shift) };
        if from == into || !tried.insert((from, into, shift)) {
            continue;
        }
        let inputs = [(into, partials[into].start), (from, partials[from].start + shift)];
        let span = |partial: usize| {
            if partials[partial].columns.is_empty() {
                partials[partial].residues
            } else {
                partials[partial].columns.len()
            }
        };
        let start = inputs[0].1.min(inputs[1].1);
        let length =
            inputs.iter().map(|&(partial, first)| (first - start) as usize + span(partial)).fold(0, usize::max);
        if length > MAX_SPAN {
            continue;
        }
        merged.clear();
        merged.resize(length, BundleColumn::default());
        for (partial, first) in inputs {
            let merged = &mut merged[(first - start) as usize..];
            if partials[partial].columns.is_empty() {
                let columns = letters[sequences[partial] as usize]
                    .iter()
                    .map(|&letter| BundleColumn { letters: 1 << letter, excess_score: 0.0 });
                overlay(merged, columns);
            } else {
                overlay(merged, partials[partial].columns.iter().copied());
            }
        }
        let residues = partials[from].residues + partials[into].residues;
        let cost = length as f32 + pass_rate(&merged) * residues as f32;
        if cost < partials[from].cost + partials[into].cost {
            let moved = std::mem::take(&mut partials[from]).members;
            let partial = &mut partials[into];
            moved.iter().for_each(|&member| placements[member] = (into, placements[member].1 + shift));
            partial.members.extend(moved);
            std::mem::swap(&mut partial.columns, &mut merged);
            (partial.start, partial.residues, partial.cost) = (start, residues, cost);
        }
    }
    let bundle = |partial: PartialBundle| {
        let member = |&index: &usize| BundleMember {
            sequence: sequences[index],
            offset: (placements[index].1 - partial.start) as u32,
        };
        let mut members = Vec::from_iter(partial.members.iter().map(member));
        members.sort_unstable();
        Bundle { span: partial.columns.len(), members }
    };
    partials.into_iter().filter(|partial| partial.members.len() > 1).map(bundle).collect()
}
