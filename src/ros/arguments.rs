//! ROS's command line. r2r panics at a bad one, and keeps its remappings to itself.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr;

use r2r_rcl::{
    rcl_allocator_t, rcl_arguments_fini, rcl_arguments_get_count_unparsed_ros, rcl_arguments_t,
    rcl_get_zero_initialized_arguments, rcl_parse_arguments, rcl_ret_t,
    rcutils_get_default_allocator, rcutils_get_error_string, rcutils_reset_error,
};

use crate::error::{Context, Result, bail};

// In rcl/remap.h, which r2r's bindings leave out.
unsafe extern "C" {
    fn rcl_remap_topic_name(
        local_arguments: *const rcl_arguments_t,
        global_arguments: *const rcl_arguments_t,
        topic: *const c_char,
        node_name: *const c_char,
        node_namespace: *const c_char,
        allocator: rcl_allocator_t,
        remapped: *mut *mut c_char,
    ) -> rcl_ret_t;
}

struct Arguments(rcl_arguments_t);

/// The node, named and placed as the command line says.
pub fn create_node(name: &str) -> Result<r2r::Node> {
    Arguments::parse()?;
    let node = r2r::Context::create().and_then(|context| r2r::Node::create(context, name, ""));
    node.about("cannot start the ROS node")
}

/// The name under which the graph lists what `node` calls `topic`.
pub fn resolve_topic(node: &r2r::Node, topic: &str) -> Result<String> {
    let (name, namespace) = (node.name().about("node")?, node.namespace().about("node")?);
    let folder = namespace.trim_end_matches('/');
    let absolute = match topic.strip_prefix('~') {
        Some(private) => format!("{folder}/{name}{private}"),
        None if topic.starts_with('/') => topic.to_owned(),
        None => format!("{folder}/{topic}"),
    };
    let is_token = |token: &str| {
        token.starts_with(|first: char| !first.is_ascii_digit())
            && token.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    if !absolute.split('/').skip(1).all(is_token) {
        bail!("{topic:?} is not a topic name: use letters, digits and `_` between single slashes");
    }
    Ok(Arguments::parse()?.remap(&absolute, &name, &namespace)?.unwrap_or(absolute))
}

impl Arguments {
    fn parse() -> Result<Self> {
        let words = std::env::args_os().map(|word| CString::new(word.into_string().ok()?).ok());
        let Some(words) = words.collect::<Option<Vec<_>>>() else {
            bail!("ROS takes only UTF-8 on the command line");
        };
        let pointers: Vec<_> = words.iter().map(|word| word.as_ptr()).collect();
        // SAFETY: `pointers` holds that many C strings, which outlive the call.
        let (parsed, status) = unsafe {
            let mut parsed = rcl_get_zero_initialized_arguments();
            let (count, allocator) = (pointers.len() as c_int, rcutils_get_default_allocator());
            let status = rcl_parse_arguments(count, pointers.as_ptr(), allocator, &mut parsed);
            (parsed, status)
        };
        if status != 0 {
            bail!(
                "--ros-args: {}. A file without `ros__parameters` goes after --config instead",
                take_error()
            );
        }
        let arguments = Self(parsed);
        // SAFETY: parsing succeeded.
        if unsafe { rcl_arguments_get_count_unparsed_ros(&arguments.0) } > 0 {
            bail!("--ros-args: an argument is not one of ROS's; a setting is `-p KEY:=VALUE`");
        }
        Ok(arguments)
    }

    fn remap(&self, topic: &str, node: &str, namespace: &str) -> Result<Option<String>> {
        let text = |name: &str| CString::new(name).about(name);
        let (topic, node, namespace) = (text(topic)?, text(node)?, text(namespace)?);
        let mut remapped = ptr::null_mut();
        // SAFETY: the arguments were parsed, and the names are C strings. rcl leaves `remapped`
        // null, or points it at a C string from `allocator`, which is ours to free.
        unsafe {
            let allocator = rcutils_get_default_allocator();
            let [topic, node, namespace] = [&topic, &node, &namespace].map(|name| name.as_ptr());
            let global = ptr::null();
            if rcl_remap_topic_name(
                &self.0,
                global,
                topic,
                node,
                namespace,
                allocator,
                &mut remapped,
            ) != 0
            {
                bail!("--ros-args: {}", take_error());
            }
            let name = remapped.as_ref().map(|name| CStr::from_ptr(name).to_string_lossy().into());
            allocator.deallocate.inspect(|free| free(remapped.cast(), allocator.state));
            Ok(name)
        }
    }
}

impl Drop for Arguments {
    fn drop(&mut self) {
        // SAFETY: only arguments that were parsed are wrapped, and only once.
        unsafe { rcl_arguments_fini(&mut self.0) };
    }
}

/// rcl's last error on this thread, without the places in its source.
fn take_error() -> String {
    // SAFETY: rcutils returns a terminated string by value, and keeps its state by thread.
    let message = unsafe {
        let error = rcutils_get_error_string();
        rcutils_reset_error();
        CStr::from_ptr(error.str_.as_ptr()).to_string_lossy().into_owned()
    };
    message.split(", at ").next().unwrap_or_default().to_owned()
}
