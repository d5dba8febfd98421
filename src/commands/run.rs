//! `rollwatch run`.

use anyhow::Result;

use crate::config::Config;
use crate::daemon::{Daemon, Setup};
use crate::store::Store;
use crate::time::Clock;

pub async fn run(config: Config) -> Result<()> {
    let setup = Setup::new(config)?;
    let store = Store::open(&setup.config.state_dir()?)?;
    Daemon::bind(&setup, store, Clock::system()).await?.run(setup).await
}
