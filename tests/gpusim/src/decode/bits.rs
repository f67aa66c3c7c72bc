//! Decodes logic, shifts, byte permutes and bit fields into functions on a warp's registers.

use super::lanewise::{narrow, rows, typed, wide};
use super::{PtxDecodeResult, StatementReader, unknown};
use crate::program::{InstructionFn, RegisterRow, predicate_bits};
use crate::ptx::OperandType;

/// Decodes `and`, `or`, `xor`, `not` and `lop3`.
pub fn logic(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let ty = reader.ty()?;
    if reader.name == "lop3" {
        let operands = reader.operands()?;
        let table = reader.number()?;
        let terms: [u32; 8] = std::array::from_fn(|term| predicate_bits(table >> term & 1 != 0));
        let choose = |by: u32, set: u32, clear: u32| by & set | !by & clear;
        return Ok(narrow(operands, move |[a, b, c]| {
            let by_c = |term: usize| choose(c, terms[term + 1], terms[term]);
            choose(a, choose(b, by_c(6), by_c(4)), choose(b, by_c(2), by_c(0)))
        }));
    }
    let result = reader.destination()?;
    let name = reader.name;
    let mut source = || {
        if ty == OperandType::PREDICATE { reader.predicate() } else { reader.sources().map(|[source]| source) }
    };
    let ty = if ty.bits == 64 { ty } else { OperandType::U32 };
    Ok(match name {
        "not" => typed(ty, (result, [source()?]), |_, [a]| !a),
        "and" => typed(ty, (result, [source()?, source()?]), |_, [a, b]| a & b),
        "or" => typed(ty, (result, [source()?, source()?]), |_, [a, b]| a | b),
        _ => typed(ty, (result, [source()?, source()?]), |_, [a, b]| a ^ b),
    })
}

/// Decodes `shl`, `shr`, `shf` and `prmt`. A shift count has 32 bits whatever the type, and a count past the type's
/// width shifts everything out.
pub fn shift(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let ty = reader.ty()?;
    Ok(match (reader.name, ty) {
        ("shl", OperandType::U32) => narrow(reader.operands()?, |[a, count]| a.unbounded_shl(count)),
        ("shr", OperandType::U32) => narrow(reader.operands()?, |[a, count]| a.unbounded_shr(count)),
        ("shl", _) => wide(reader.operands()?, |[a, count]| a.unbounded_shl(count as u32)),
        ("shr", _) if ty.is_signed() => {
            wide(reader.operands()?, move |[a, count]| (ty.extend(a) as i64).unbounded_shr(count as u32) as u64)
        }
        ("shr", _) => wide(reader.operands()?, move |[a, count]| ty.extend(a).unbounded_shr(count as u32)),
        ("shf", OperandType::U32) => {
            let (Some(direction), Some(mode)) = (reader.one_of(&["l", "r"]), reader.one_of(&["clamp", "wrap"])) else {
                return unknown();
            };
            let left = direction == "l";
            let clamp = mode == "clamp";
            narrow(reader.operands()?, move |[low, high, count]| {
                let count = if clamp { count.min(32) } else { count % 32 };
                ((u64::from(high) << 32 | u64::from(low)) >> if left { 32 - count } else { count }) as u32
            })
        }
        ("prmt", OperandType::U32) => rows(reader.operands()?, permute),
        _ => return unknown(),
    })
}

/// Computes `prmt`. Each nibble of the selector picks one of the eight bytes of `a` and `b`. If the nibble's top bit is
/// set, the result is filled with that byte's sign.
fn permute([a, b, selectors]: [&RegisterRow; 3]) -> RegisterRow {
    let byte = |a: u32, b: u32, nibble: u32| {
        let top = (if nibble & 4 == 0 { a } else { b }) << (24 - 8 * (nibble & 3));
        (top as i32 >> if nibble & 8 == 0 { 24 } else { 31 }) as u32 & 0xFF
    };
    let mut values = [0; 32];
    let uniform = *selectors == [selectors[0]; 32];
    for position in 0..4 {
        // With one selector for the warp, as is usual, the shifts are the same in every lane and the loop vectorises.
        if uniform {
            let nibble = selectors[0] >> (4 * position);
            (0..32).for_each(|lane| values[lane] |= byte(a[lane], b[lane], nibble) << (8 * position));
        } else {
            (0..32).for_each(|lane| {
                values[lane] |= byte(a[lane], b[lane], selectors[lane] >> (4 * position)) << (8 * position)
            });
        }
    }
    values
}

fn ones(count: u32) -> u64 {
    !u64::MAX.unbounded_shl(count)
}

/// Decodes `popc`, `clz`, `brev`, `bfind`, `bfe` and `bfi`.
pub fn field(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let ty = reader.ty()?;
    if !ty.is_integer() || ty.bits < 32 {
        return unknown();
    }
    Ok(match reader.name {
        "popc" => typed(ty, reader.operands()?, |_, [a]| a.count_ones().into()),
        "clz" => typed(ty, reader.operands()?, |ty, [a]| (a.leading_zeros() + ty.bits - 64).into()),
        "brev" => typed(ty, reader.operands()?, |ty, [a]| a.reverse_bits() >> (64 - ty.bits)),
        "bfind" => {
            let as_shift = reader.flag("shiftamt");
            typed(ty, reader.operands()?, move |ty, [a]| match (if ty.less(a, 0) { !a } else { a }).checked_ilog2() {
                None => u32::MAX.into(),
                Some(bit) => (if as_shift { ty.bits - 1 - bit } else { bit }).into(),
            })
        }
        "bfe" => typed(ty, reader.operands()?, |ty, [a, start, length]| {
            let (start, length) = (start as u32 & 0xFF, length as u32 & 0xFF);
            let shifted = if ty.is_signed() { (a as i64).unbounded_shr(start) as u64 } else { a.unbounded_shr(start) };
            if length == 0 { 0 } else { OperandType::new(ty.class, length.min(64)).extend(shifted) }
        }),
        _ => typed(ty, reader.operands()?, |_, [field, base, start, length]| {
            let start = start as u32 & 0xFF;
            let mask = ones(length as u32 & 0xFF).unbounded_shl(start);
            base & !mask | field.unbounded_shl(start) & mask
        }),
    })
}
