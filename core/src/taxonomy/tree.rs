//! Reads the tree of taxa from NCBI's `nodes.dmp`, and from `merged.dmp` if it is there. The tree expands a search's
//! lists of taxa, and gives the ancestors that a taxon's BLAST name and kingdom come from.

use std::collections::HashSet;
use std::path::Path;

use super::{number, read_dump};
use crate::error::{Error, Result};

/// The longest lineage that is followed, which stops a cycle in a faulty file. The deepest real lineages have about
/// forty taxa.
const MAX_DEPTH: usize = 1000;

/// The ranks that swoop tells apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TaxonRank {
    /// What BLAST reports as a kingdom: a superkingdom, a domain or an acellular root.
    Kingdom,
    /// An old id from `merged.dmp`. Its parent in the tree is the taxon's current id.
    Merged,
    Other,
}

/// The parent and the children of every taxon.
pub struct TaxonTree {
    /// Each taxon, its parent and its rank, sorted by taxon.
    nodes: Vec<(u32, u32, TaxonRank)>,
    /// Pairs of a parent and a child, sorted.
    children: Vec<(u32, u32)>,
}

impl TaxonTree {
    pub fn read(folder: &Path) -> Result<Self> {
        let mut nodes = Vec::new();
        let [file, merged] = ["nodes.dmp", "merged.dmp"].map(|name| folder.join(name));
        read_dump(&file, |[id, parent, rank]| {
            // NCBI renamed the superkingdoms in 2025.
            let is_kingdom = matches!(rank, b"superkingdom" | b"domain" | b"acellular root");
            nodes.push((number(id)?, number(parent)?, if is_kingdom { TaxonRank::Kingdom } else { TaxonRank::Other }));
            Some(())
        })?;
        if nodes.is_empty() {
            return Err(Error::input("there are no taxa").context(file.display()));
        }
        if merged.exists() {
            read_dump(&merged, |[old, new]| {
                number(old).zip(number(new)).map(|(old, new)| nodes.push((old, new, TaxonRank::Merged)))
            })?;
        }
        let mut children = Vec::from_iter(nodes.iter().map(|&(id, parent, _)| (parent, id)));
        nodes.sort_unstable();
        children.sort_unstable();
        Ok(Self { nodes, children })
    }

    fn node(&self, id: u32) -> Option<(u32, u32, TaxonRank)> {
        self.nodes.binary_search_by_key(&id, |node| node.0).ok().map(|index| self.nodes[index])
    }

    /// The id that a taxon was merged into, or else `id` itself.
    pub fn current_id(&self, id: u32) -> u32 {
        if let Some((_, new, TaxonRank::Merged)) = self.node(id) { new } else { id }
    }

    /// The taxon and its ancestors.
    pub fn lineage(&self, id: u32) -> impl Iterator<Item = (u32, TaxonRank)> {
        let up = |&(id, parent, _): &(u32, u32, TaxonRank)| self.node(parent).filter(|_| parent != id);
        std::iter::successors(self.node(id), up).take(MAX_DEPTH).map(|(id, _, rank)| (id, rank))
    }

    /// The descendants of these taxa, sorted, under both their current and their old ids. The given ids are left out.
    pub fn descendants(&self, taxa: &[u32]) -> Vec<u32> {
        let mut seen = HashSet::<u32>::from_iter(taxa.iter().copied());
        let mut found = Vec::new();
        let mut stack = Vec::from_iter(seen.iter().copied());
        while let Some(parent) = stack.pop() {
            let children = &self.children[self.children.partition_point(|pair| pair.0 < parent)..];
            let children = children.iter().take_while(|pair| pair.0 == parent).map(|pair| pair.1);
            for taxon in children.chain([self.current_id(parent)]).filter(|&taxon| seen.insert(taxon)) {
                stack.push(taxon);
                found.push(taxon);
            }
        }
        found.sort_unstable();
        found
    }
}
