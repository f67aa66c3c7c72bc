//! Resolves names while a kernel is decoded. Registers and literals get rows of the register file, and variables get
//! addresses, when each is first used.

use std::collections::HashMap;

use super::PtxDecodeResult;
use crate::program::{DecodedKernel, PtxRegister, PtxRegisterPreset};
use crate::ptx::{OperandType, PtxDeclaration, PtxKernel, PtxVariable, StateSpace};

/// The kernel that is being decoded, with the names that it has used so far.
pub struct SymbolTable<'a> {
    pub kernel: DecodedKernel,
    entry: &'a PtxKernel<'a>,
    variables: &'a [PtxVariable<'a>],
    globals: &'a HashMap<String, (u64, usize)>,
    /// The register for each name, by declaring scope and name. The scope is `None` outside the kernel's body.
    resolved: HashMap<(Option<usize>, &'a str), PtxRegister>,
    /// The row that holds each preset value.
    presets: HashMap<PtxRegisterPreset, u32>,
}

impl<'a> SymbolTable<'a> {
    pub fn new(
        entry: &'a PtxKernel<'a>,
        variables: &'a [PtxVariable<'a>],
        globals: &'a HashMap<String, (u64, usize)>,
        target: u32,
    ) -> Self {
        let kernel = DecodedKernel {
            name: entry.name.into(),
            target,
            max_threads: entry.max_threads,
            required_block: entry.required_block,
            rows: PtxRegister::SINK.low + 1,
            ..DecodedKernel::default()
        };
        let presets = HashMap::from([(PtxRegisterPreset::Literal(0), PtxRegister::ZERO.low)]);
        let mut symbols = Self { kernel, entry, variables, globals, resolved: HashMap::new(), presets };
        for parameter in &entry.parameters {
            let start = symbols.kernel.parameters.last().map_or(0, |last| last.end).next_multiple_of(parameter.align);
            symbols.kernel.parameters.push(start..start + parameter.size.unwrap_or(0));
            let address = symbols.literal(start as u64);
            symbols.resolved.insert((None, parameter.name), address);
        }
        symbols
    }

    fn allocate_row(&mut self) -> u32 {
        self.kernel.rows += 1;
        self.kernel.rows - 1
    }

    fn preset(&mut self, preset: PtxRegisterPreset) -> PtxRegister {
        let low = self.presets.get(&preset).copied().unwrap_or_else(|| {
            let row = self.allocate_row();
            self.presets.insert(preset, row);
            self.kernel.presets.push((row, preset));
            row
        });
        PtxRegister { low, ..PtxRegister::ZERO }
    }

    /// A register that holds a constant.
    pub fn literal(&mut self, value: u64) -> PtxRegister {
        let [low, high] = [value, value >> 32].map(|half| self.preset(PtxRegisterPreset::Literal(half as u32)).low);
        PtxRegister { low, high }
    }

    /// A scope and those around it, innermost first.
    fn scopes(&self, scope: usize) -> impl Iterator<Item = usize> + use<'a> {
        let entry = self.entry;
        std::iter::successors(Some(scope), |&scope| entry.scopes[scope].parent)
    }

    pub fn declaration(&self, scope: usize, name: &str) -> Option<&'a PtxDeclaration<'a>> {
        self.scopes(scope).find_map(|scope| self.entry.scopes[scope].names.get(name))
    }

    /// The register that `name` refers to in `scope`; `None` if no such register is declared.
    pub fn register(&mut self, scope: usize, name: &'a str) -> Option<PtxRegister> {
        let (scope, ty) = self.scopes(scope).find_map(|scope| Some((scope, self.register_type(scope, name)?)))?;
        Some(self.resolved.get(&(Some(scope), name)).copied().unwrap_or_else(|| {
            let register = PtxRegister {
                low: self.allocate_row(),
                high: if ty.bits == 64 { self.allocate_row() } else { PtxRegister::ZERO.high },
            };
            self.resolved.insert((Some(scope), name), register);
            register
        }))
    }

    fn register_type(&self, scope: usize, name: &str) -> Option<OperandType> {
        let scope = &self.entry.scopes[scope];
        if let Some(PtxDeclaration::Register(ty)) = scope.names.get(name) {
            return Some(*ty);
        }
        let (prefix, index) = name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let &(ty, count) = scope.numbered.get(prefix)?;
        (index.parse::<u64>().ok()? < count).then_some(ty)
    }

    /// Resolves a source operand's name: a register, a special register or the address of a variable.
    pub fn value(&mut self, scope: usize, name: &'a str) -> PtxDecodeResult<PtxRegister> {
        if let Some(register) = self.register(scope, name) {
            return Ok(register);
        }
        if let Some(preset) = special_register(name) {
            return Ok(self.preset(preset));
        }
        let inner = self.scopes(scope).find_map(|scope| match self.entry.scopes[scope].names.get(name)? {
            PtxDeclaration::Variable(variable) => Some((scope, variable)),
            _ => None,
        });
        let key = (inner.map(|(scope, _)| scope), name);
        if let Some(&address) = self.resolved.get(&key) {
            return Ok(address);
        }
        let variable =
            inner.map(|(_, variable)| variable).or(self.variables.iter().find(|variable| variable.name == name));
        let address = variable
            .and_then(|variable| self.allocate_variable(variable))
            .ok_or_else(|| format!("unknown name {name}"))?;
        self.resolved.insert(key, address);
        Ok(address)
    }

    /// Returns a register that holds the variable's address. A shared or local variable is given its space here.
    fn allocate_variable(&mut self, variable: &PtxVariable) -> Option<PtxRegister> {
        let address = match (variable.space, variable.size) {
            (StateSpace::Shared, None) => return Some(self.preset(PtxRegisterPreset::DynamicShared)),
            (StateSpace::Shared, Some(size)) => {
                let start = self.kernel.next_shared();
                self.kernel.shared.push(start..start + size);
                start as u64
            }
            (StateSpace::Local, Some(size)) => {
                let start = self.kernel.local_size.next_multiple_of(variable.align);
                self.kernel.local_size = start + size;
                start as u64
            }
            _ => self.globals.get(variable.name)?.0,
        };
        Some(self.literal(address))
    }
}

fn special_register(name: &str) -> Option<PtxRegisterPreset> {
    if let Some((vector, axis)) = name.split_once('.') {
        let axis = ["x", "y", "z"].iter().position(|&known| known == axis)?;
        return Some(match vector {
            "%tid" => PtxRegisterPreset::Thread(axis),
            "%ntid" => PtxRegisterPreset::BlockSize(axis),
            "%ctaid" => PtxRegisterPreset::Block(axis),
            "%nctaid" => PtxRegisterPreset::GridSize(axis),
            _ => return None,
        });
    }
    Some(match name {
        "WARP_SZ" => PtxRegisterPreset::Literal(32),
        "%laneid" => PtxRegisterPreset::Lane,
        "%warpid" => PtxRegisterPreset::Warp,
        "%lanemask_lt" => PtxRegisterPreset::Lanes([true, false, false]),
        "%lanemask_le" => PtxRegisterPreset::Lanes([true, true, false]),
        "%lanemask_eq" => PtxRegisterPreset::Lanes([false, true, false]),
        "%lanemask_ge" => PtxRegisterPreset::Lanes([false, true, true]),
        "%lanemask_gt" => PtxRegisterPreset::Lanes([false, false, true]),
        "%dynamic_smem_size" => PtxRegisterPreset::DynamicSharedSize,
        _ => return None,
    })
}
