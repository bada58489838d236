//! The rule for the name of a cluster, a node or a client.

pub(crate) fn check_name(name: &str) -> Result<(), &'static str> {
    let well_formed = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if !well_formed {
        return Err(
            "must be 1 to 64 letters, digits, '-', '_' or '.', beginning with a letter or digit",
        );
    }
    Ok(())
}
