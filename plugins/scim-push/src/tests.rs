mod brake;
mod events;
mod fake_app;
mod reconciling;

use std::cell::RefCell;
use std::rc::Rc;

use fake_app::FakeApp;
use mortise_sdk::Result;
use mortise_sdk::http::Response;
use mortise_sdk::job::{Order, Report};
use mortise_sdk::testing::{ListenerInstance, Value, json};

use crate::ScimPush;

const URL: &str = "https://app.example/scim";
/// The test kit scripts whole URLs, so each id that the app may give needs its own.
const MAX_IDS: usize = 320;

struct Scene {
    listener: ListenerInstance<ScimPush>,
    app: Rc<RefCell<FakeApp>>,
}

impl Scene {
    fn new(mut config: Value) -> Self {
        config["url"] = json!(URL);
        config["token"] = json!("t0ken");
        let scene = Self { listener: ListenerInstance::new(config), app: Rc::default() };
        scene.listener.grant("users:read");
        for kind in ["Users", "Groups"] {
            for id in 0..MAX_IDS {
                scene.serve(&["GET", "PATCH", "DELETE"], &format!("{kind}/{id}"));
            }
            scene.serve(&["GET", "POST"], kind);
        }
        scene
    }

    fn serve(&self, methods: &[&str], path: &str) {
        for method in methods {
            let app = Rc::clone(&self.app);
            let path = path.to_owned();
            self.listener.on_request(method, &format!("{URL}/{path}"), move |request| {
                let filter = request.query_param("filter");
                let answer = app.borrow_mut().answer(&request.method, &path, filter.as_deref(), &request.json_body());
                Ok(Response::new(answer.0, &answer.1.to_string()))
            });
        }
    }

    /// Sets a user in the directory, and tells the listener.
    fn put(&self, id: &str, fields: Value) -> Result<()> {
        self.listener.add_user(id, fields);
        self.listener.deliver("user.updated", json!({ "user_id": id }))
    }

    fn at_app(&self, name: &str) -> Value {
        self.app.borrow().named(name)
    }

    fn members(&self, group: &str) -> Vec<String> {
        self.app.borrow().members(group)
    }

    fn writes(&self) -> usize {
        self.app.borrow().writes
    }

    /// Runs the job until its report is whole.
    fn reconcile(&self, order: Order) -> Report {
        let mut order = Some(order);
        for _ in 0..200 {
            let before = self.listener.requests().len();
            let report = self.listener.run_and_report::<ScimPush>(order.take()).unwrap().report.unwrap();
            assert!(self.listener.requests().len() - before <= 100);
            if !report.in_progress {
                return report;
            }
        }
        panic!("the reconciliation does not end");
    }
}

#[test]
fn a_bad_configuration_is_refused() {
    for (key, value) in [("token", json!("Bearer x")), ("reconcile_hours", json!(0)), ("groups", json!(vec!["g"; 21]))]
    {
        let mut config = json!({ "url": URL, "token": "t0ken" });
        config[key] = value;
        assert_eq!(ListenerInstance::<ScimPush>::problems(config)[0].field, key);
    }
}
