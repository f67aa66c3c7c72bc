//! NCBI's genetic codes, and the translation of DNA queries and subjects for a translated search. The codes are listed
//! here because the `bio` crate has none.

use std::str::FromStr;

use super::alphabet::{CODES, Strand, bases, code};
use super::frame::Frame;

/// The standard code's amino acid for each codon, in the order AAA, AAC, AAG, AAT, ACA and so on.
const STANDARD_CODE: &[u8; 64] = b"KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF";

/// Each code's number, and the codons in which it differs from the standard one. In the codes 27, 28
/// and 31 some codons are a stop or an amino acid by their context; they are read as the amino acid.
const CODE_DIFFERENCES: [(u32, &str); 27] = [
    (1, ""),
    (2, "AGA=* AGG=* ATA=M TGA=W"),
    (3, "ATA=M CTA=T CTC=T CTG=T CTT=T TGA=W"),
    (4, "TGA=W"),
    (5, "AGA=S AGG=S ATA=M TGA=W"),
    (6, "TAA=Q TAG=Q"),
    (9, "AAA=N AGA=S AGG=S TGA=W"),
    (10, "TGA=C"),
    (11, ""),
    (12, "CTG=S"),
    (13, "AGA=G AGG=G ATA=M TGA=W"),
    (14, "AAA=N AGA=S AGG=S TAA=Y TGA=W"),
    (15, "TAG=Q"),
    (16, "TAG=L"),
    (21, "AAA=N AGA=S AGG=S ATA=M TGA=W"),
    (22, "TAG=L TCA=*"),
    (23, "TTA=*"),
    (24, "AGA=S AGG=K TGA=W"),
    (25, "TGA=G"),
    (26, "CTG=A"),
    (27, "TAA=Q TAG=Q TGA=W"),
    (28, "TAA=Q TAG=Q TGA=W"),
    (29, "TAA=Y TAG=Y"),
    (30, "TAA=E TAG=E"),
    (31, "TAA=E TAG=E TGA=W"),
    (32, "TAG=W"),
    (33, "AGA=S AGG=K TAA=Y TGA=W"),
];

/// One of NCBI's numbered genetic codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GeneticCode {
    pub number: u32,
    differences: &'static str,
}

impl GeneticCode {
    pub fn new(number: u32) -> Result<Self, String> {
        let known = CODE_DIFFERENCES.iter().find(|known| known.0 == number);
        known.map(|&(number, differences)| Self { number, differences }).ok_or_else(unknown_code_message)
    }
}

fn unknown_code_message() -> String {
    "expected one of NCBI's genetic codes: 1 to 6, 9 to 16, or 21 to 33".to_owned()
}

impl FromStr for GeneticCode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::new(text.parse().map_err(|_| unknown_code_message())?)
    }
}

/// Translates DNA, with ambiguity codes, by one genetic code.
#[derive(Clone)]
pub struct Translator {
    /// The letter code for each codon. The index is the codon's three 4-bit sets of [`bases`], with the first highest.
    amino_acids: Box<[u8; 1 << 12]>,
}

impl Translator {
    /// An ambiguous codon gives an amino acid if all the codons that it stands for agree on it, and otherwise X.
    pub fn new(genetic_code: GeneticCode) -> Self {
        let mut table = *STANDARD_CODE;
        for change in genetic_code.differences.split_whitespace().map(str::as_bytes) {
            let index = change[..3].iter().fold(0, |index, &base| 4 * index + bases(code(base)).ilog2() as usize);
            table[index] = change[4];
        }
        let amino_acid = |sets: usize| {
            let choices = |shift: usize| (0..4).filter(move |base| sets >> (shift + base) & 1 == 1);
            let codons =
                choices(8).flat_map(|a| choices(4).flat_map(move |b| choices(0).map(move |c| 16 * a + 4 * b + c)));
            code(codons.map(|codon| table[codon]).reduce(|a, b| if a == b { a } else { b'X' }).unwrap_or(b'X'))
        };
        Self { amino_acids: Box::new(std::array::from_fn(amino_acid)) }
    }

    /// A function that translates a DNA sequence in this frame, and appends the amino acids to a vector.
    pub fn for_frame(&self, frame: Frame) -> impl Fn(&[u8], &mut Vec<u8>) {
        // Complementing a set of bases reverses its four bits.
        let orient = |set: u8| if frame.strand == Strand::Plus { set } else { set.reverse_bits() >> 4 };
        let sets: [u8; CODES] = std::array::from_fn(|residue| orient(bases(residue as u8)));
        move |dna, protein| {
            let set = |residue: u8| usize::from(sets[usize::from(residue) % CODES]);
            let amino_acid = |a, b, c| self.amino_acids[(set(a) << 8 | set(b) << 4 | set(c)) % (1 << 12)];
            let skipped = dna.len().min(frame.phase.unwrap_or(0).into());
            match frame.strand {
                Strand::Plus => {
                    protein.extend(dna[skipped..].as_chunks().0.iter().map(|&[a, b, c]| amino_acid(a, b, c)))
                }
                Strand::Minus => {
                    let codons = dna[..dna.len() - skipped].as_rchunks().1.iter().rev();
                    protein.extend(codons.map(|&[c, b, a]| amino_acid(a, b, c)));
                }
            }
        }
    }
}
