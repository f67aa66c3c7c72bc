//! Turns a function of one lane's values into an operation on a whole warp, for the decoders. Each use compiles to a
//! loop of its own, which vectorises.

use std::array::from_fn;

use crate::program::{InstructionFn, PtxRegister, RegisterRow};
use crate::ptx::OperandType;

/// An instruction's destination register and its `N` sources.
pub type Operands<const N: usize> = (PtxRegister, [PtxRegister; N]);

/// Applies `f` to the low 32 bits of the sources, in all lanes at once.
pub fn rows<const N: usize>(
    (result, sources): Operands<N>,
    f: impl Fn([&RegisterRow; N]) -> RegisterRow + Send + Sync + 'static,
) -> InstructionFn {
    Box::new(move |registers, mask| {
        let values = f(from_fn(|i| registers.row(sources[i].low)));
        registers.write_row(result.low, &values, mask);
    })
}

/// Applies `f` to each lane's 32-bit values.
pub fn narrow<const N: usize>(
    operands: Operands<N>,
    f: impl Fn([u32; N]) -> u32 + Send + Sync + 'static,
) -> InstructionFn {
    rows(operands, move |rows| {
        let mut values = [0; 32];
        for (lane, value) in values.iter_mut().enumerate() {
            *value = f(from_fn(|i| rows[i][lane]));
        }
        values
    })
}

/// Applies `f` to both 16-bit halves of each register.
pub fn halves<const N: usize>(
    operands: Operands<N>,
    f: impl Fn([u16; N]) -> u16 + Send + Sync + 'static,
) -> InstructionFn {
    rows(operands, move |rows| {
        let rows: [&[u16; 64]; N] = from_fn(|i| bytemuck::cast_ref(rows[i]));
        let mut values = [0; 64];
        for (half, value) in values.iter_mut().enumerate() {
            *value = f(from_fn(|i| rows[i][half]));
        }
        bytemuck::cast(values)
    })
}

/// Applies `f` to each lane's 64-bit values.
pub fn wide<const N: usize>(
    (result, sources): Operands<N>,
    f: impl Fn([u64; N]) -> u64 + Send + Sync + 'static,
) -> InstructionFn {
    Box::new(move |registers, mask| {
        let rows: [_; N] = from_fn(|i| (registers.row(sources[i].low), registers.row(sources[i].high)));
        let (mut low, mut high) = ([0; 32], [0; 32]);
        for lane in 0..32 {
            let value = f(from_fn(|i| u64::from(rows[i].1[lane]) << 32 | u64::from(rows[i].0[lane])));
            (low[lane], high[lane]) = (value as u32, (value >> 32) as u32);
        }
        registers.write_row(result.low, &low, mask);
        registers.write_row(result.high, &high, mask);
    })
}

/// Applies `f` to each lane's values, extended from `ty` to 64 bits. The 32-bit types have loops of their own, in which
/// the type is a constant, so that they compile to 32-bit arithmetic.
pub fn typed<const N: usize>(
    ty: OperandType,
    operands: Operands<N>,
    f: impl Fn(OperandType, [u64; N]) -> u64 + Send + Sync + 'static,
) -> InstructionFn {
    match ty {
        OperandType::U32 => narrow(operands, move |values| f(OperandType::U32, from_fn(|i| values[i].into())) as u32),
        OperandType::S32 => {
            narrow(operands, move |values| f(OperandType::S32, from_fn(|i| values[i] as i32 as u64)) as u32)
        }
        _ => wide(operands, move |values| f(ty, from_fn(|i| ty.extend(values[i])))),
    }
}
