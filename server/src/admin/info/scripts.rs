//! The fields of `INFO` about scripts and functions.

use super::Fields;
use crate::state::scripts::Scripting;

/// The interpreters' memory is no part of `used_memory`.
pub fn memory(scripting: &Scripting, fields: &mut Fields) {
    let [eval, functions] = scripting.engine_memory();
    let cache = scripting.cache.memory();
    let libraries = scripting.functions.memory();
    fields.add_size("used_memory_lua", eval);
    fields.add("used_memory_vm_eval", eval);
    fields.add("used_memory_scripts_eval", cache);
    fields.add("number_of_cached_scripts", scripting.cache.len());
    fields.add("number_of_functions", scripting.functions.len());
    fields.add("number_of_libraries", scripting.functions.libraries().len());
    fields.add("used_memory_vm_functions", functions);
    fields.add_size("used_memory_vm_total", eval + functions);
    fields.add("used_memory_functions", libraries);
    fields.add_size("used_memory_scripts", cache + libraries);
}
