//! Decodes comparisons and selection into functions on a warp's registers.

use super::lanewise::{narrow, typed, wide};
use super::{PtxDecodeResult, StatementReader, float, unknown};
use crate::program::{GuardPredicate, InstructionFn, PtxRegister, predicate_bits};
use crate::ptx::{OperandType, PtxTypeClass};

/// A comparison operator, as the set of outcomes for which it holds. `unordered` means that an operand is NaN.
#[derive(Clone, Copy)]
struct CompareOp {
    less: bool,
    equal: bool,
    greater: bool,
    unordered: bool,
}

impl CompareOp {
    fn parse(name: &str) -> Option<Self> {
        let (ordered, unordered) = match name {
            "num" | "nan" => (name, name == "nan"),
            _ => name.strip_suffix('u').map_or((name, false), |ordered| (ordered, true)),
        };
        let (less, equal, greater) = match ordered {
            "eq" => (false, true, false),
            "ne" => (true, false, true),
            "lt" | "lo" => (true, false, false),
            "le" | "ls" => (true, true, false),
            "gt" | "hi" => (false, false, true),
            "ge" | "hs" => (false, true, true),
            "num" => (true, true, true),
            "nan" => (false, false, false),
            _ => return None,
        };
        Some(Self { less, equal, greater, unordered })
    }

    #[inline]
    fn integers(self, ty: OperandType, a: u64, b: u64) -> bool {
        self.less & ty.less(a, b) | self.equal & (a == b) | self.greater & ty.less(b, a)
    }

    fn holds(self, ty: OperandType, a: u64, b: u64) -> bool {
        if ty.class != PtxTypeClass::Float {
            return self.integers(ty, ty.extend(a), ty.extend(b));
        }
        let (a, b) = (float::value(ty, a as u32), float::value(ty, b as u32));
        self.less & (a < b)
            | self.equal & (a == b)
            | self.greater & (a > b)
            | self.unordered & (a.is_nan() | b.is_nan())
    }
}

/// Decodes `setp` and `set`.
pub fn decode(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let Some(relation) = reader.modifier(CompareOp::parse) else {
        return unknown();
    };
    let output = if reader.name == "set" { reader.ty()? } else { OperandType::PREDICATE };
    let ty = reader.ty()?;
    if !ty.is_integer() && (ty.class != PtxTypeClass::Float || ty.bits == 64) {
        return unknown();
    }
    let (first, second) = reader.destination_pair()?;
    let [a, b] = reader.sources()?;
    let logic = reader.one_of(&["and", "or", "xor"]);
    if ty.is_integer() && output == OperandType::PREDICATE && logic.is_none() && second.is_none() {
        return Ok(typed(ty, (first, [a, b]), move |ty, [a, b]| predicate_bits(relation.integers(ty, a, b)).into()));
    }
    let third = if logic.is_some() {
        reader.condition()?
    } else {
        GuardPredicate { predicate: PtxRegister::ZERO, negated: false }
    };
    let combine: fn(bool, bool) -> bool = match logic {
        Some("and") => |holds, c| holds & c,
        Some("or") => |holds, c| holds | c,
        _ => |holds, c| holds ^ c,
    };
    // The second outcome is that of the upper halves of a pair, and otherwise the opposite of the first.
    let outcomes = move |[a, b, c]: [u64; 3]| {
        let low = relation.holds(ty, a, b);
        let high = if ty.packed { relation.holds(ty, a >> 16, b >> 16) } else { !low };
        [low, high].map(|holds| u64::from(combine(holds, (c as u32 != 0) != third.negated)))
    };
    let sources = [a, b, third.predicate];
    let (result, true_bits, shift) = match (output.class, output.bits) {
        (PtxTypeClass::Predicate, _) => {
            (PtxRegister { low: first.low, high: second.unwrap_or(PtxRegister::SINK).low }, 0xFFFF_FFFF, 32)
        }
        (PtxTypeClass::Float, 16) => (first, 0x3C00, 16),
        (PtxTypeClass::Float, _) => (first, 1.0_f32.to_bits().into(), 32),
        _ if ty.packed => (first, 0xFFFF, 16),
        _ => (first, 0xFFFF_FFFF, 32),
    };
    Ok(wide((result, sources), move |values| {
        let [low, high] = outcomes(values);
        (low * true_bits) | (high * true_bits) << shift
    }))
}

/// Decodes `selp`.
pub fn select(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let ty = reader.ty()?;
    let (result, [a, b]) = reader.operands()?;
    let operands = (result, [a, b, reader.predicate()?]);
    Ok(if ty.bits == 64 {
        wide(operands, |[a, b, c]| if c as u32 != 0 { a } else { b })
    } else {
        narrow(operands, |[a, b, c]| a & c | b & !c)
    })
}
