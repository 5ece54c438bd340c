-- A store of format 1 for format-1.yaml, with a closed baseline, wear, a lockout and a shelved alarm. Never edit it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1347897427;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE events (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        time REAL NOT NULL,
        kind TEXT NOT NULL,
        data TEXT NOT NULL
    );
CREATE TABLE outbox (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL,
        channel TEXT NOT NULL,
        time REAL NOT NULL,
        payload TEXT NOT NULL,
        delivered INTEGER NOT NULL DEFAULT 0,
        UNIQUE (id, channel)
    );
CREATE TABLE points (
        seq INTEGER PRIMARY KEY,    -- order of commit, never reused
        series INTEGER NOT NULL,
        time_ms INTEGER NOT NULL,
        fate INTEGER NOT NULL,      -- 0 unsent, 1 sent, 2 set aside
        numbers BLOB NOT NULL,      -- a little-endian double per column, absent if NaN or past the end
        texts TEXT,                 -- JSON object
        UNIQUE (series, time_ms)
    );
CREATE TABLE rollups (
        width_ms INTEGER NOT NULL,
        series INTEGER NOT NULL,
        time_ms INTEGER NOT NULL,
        stats BLOB NOT NULL,        -- four little-endian doubles per column: count, sum, least, greatest
        UNIQUE (width_ms, series, time_ms)
    );
CREATE TABLE series (
        id INTEGER PRIMARY KEY,
        measurement TEXT NOT NULL,
        tags TEXT NOT NULL,         -- JSON object with sorted keys
        columns TEXT NOT NULL,      -- JSON list of [name, is_boolean], which only grows
        UNIQUE (measurement, tags)
    );
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('cycle','{"now":1700255240.0,"time":1700255000.0,"mode":"control","file_mode":"control","roster":{"P1":{"running":true,"changed_at":null,"first_seen":1700000001.0,"starts":[],"run_s":255239.0,"failure":null,"failed_at":0.0,"failures":0,"taken_out":false},"P2":{"running":false,"changed_at":null,"first_seen":1700000001.0,"starts":[1700254507.0,1700254778.0,1700254813.0,1700254863.0,1700255016.0],"run_s":0.0,"failure":null,"failed_at":1700255016.0,"failures":5,"taken_out":false}},"calibration":{"P1":[0.9968980869146364,1.052209913112339],"P2":[1.0,1.0]},"loop":{"peak_m3h":472.08584144658283,"watched_s":255239.0},"alarms":[{"id":"708356e565","code":"degradation","pump":"P1","source":null,"priority":"medium","facts":{"ground":"baseline","loss":4.942737443389859,"limit":1.35,"cause":"mechanical","reference":"its_baseline","flow":-0.08186179659839363,"points":-4.942737443389859},"raised_at":1700160155.0,"unanswered_since":1700160395.0,"cleared_at":null,"acknowledged_by":null,"shelved_by":"operator","shelf_ends":1700341640.0,"shelved_until":1700341400.0,"escalated":false,"changes":2,"absent_since":null},{"id":"678b5ed7d7","code":"pump_failed","pump":"P2","source":null,"priority":"high","facts":{"failure":"start"},"raised_at":1700254776.0,"unanswered_since":1700255016.0,"cleared_at":1700254905.0,"acknowledged_by":null,"shelved_by":null,"shelf_ends":null,"shelved_until":null,"escalated":false,"changes":2,"absent_since":1700255145.0},{"id":"ce43687b56","code":"control_lost","pump":null,"source":null,"priority":"high","facts":{"cause":"not_coping"},"raised_at":1700254923.0,"unanswered_since":1700255163.0,"cleared_at":1700254985.0,"acknowledged_by":null,"shelved_by":null,"shelf_ends":null,"shelved_until":null,"escalated":false,"changes":2,"absent_since":1700255225.0}]}');
INSERT INTO "state" VALUES('health','{"sheets":{"P1":"36566247765c","P2":"cb661094895c"},"estimator":{"evidence":{"P1":{"first_at":1700000145.0,"last_at":1700255147.0,"baseline_at":1700088395.0,"jumped_at":1700151395.0,"run_s":249722.0,"recent_s":225242.41537702098,"windows":144,"flow_m3h":302.8436663072277,"speed":0.8977415293673232,"head_m":27.996500709214306,"has_flow":true,"has_power":true,"head_estimated":false},"P2":{"first_at":null,"last_at":null,"baseline_at":null,"jumped_at":null,"run_s":0.0,"recent_s":0.0,"windows":0,"flow_m3h":0.0,"speed":0.0,"head_m":0.0,"has_flow":false,"has_power":false,"head_estimated":false}},"terms":[-0.00232137202185206,-0.004248366420193729,0.0017098935708061021,0.0008745122889325156,-0.005421979308482886,0.0077643942240739105,0.01812469673681882,0.03447070206328431,0.04584109858893764,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"covariance":[[8.830798036730987e-05,0.00017718265474081458,-8.130131428574994e-05,9.152336677853644e-05,6.91769055355917e-05,-5.631720945678754e-05,2.316700095765779e-06,-6.662113976694574e-06,1.8881710805458703e-06,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.00017718265474081458,0.0003563532525589917,-0.0001634950444092552,0.00018581603385156242,0.00013905203799956053,-0.00011289514868672638,5.664300648286131e-06,-1.2209461729230177e-05,3.197741155777276e-06,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[-8.130131428574994e-05,-0.0001634950444092552,0.00012213572373773684,-8.530572007939102e-05,-0.0001628447848848206,-0.00033761029969057966,-2.3941116615507636e-06,6.077821657623231e-06,-1.7471274586562388e-06,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[9.152336677853644e-05,0.00018581603385156242,-8.530572007939102e-05,0.00010644135714486684,7.15717378210834e-05,-5.787310686803129e-05,7.114923687934338e-06,3.5439661144674914e-07,-1.4024439948298657e-06,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[6.91769055355917e-05,0.00013905203799956053,-0.0001628447848848206,7.15717378210834e-05,0.0002681786609954558,0.0007713255657246229,4.184903986196488e-06,-1.5005176970446272e-06,-3.458245368796882e-07,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[-5.631720945678754e-05,-0.00011289514868672638,-0.00033761029969057966,-5.787310686803129e-05,0.0007713255657246229,0.0032667370496065355,-5.8584516972995205e-06,-4.7626415607375784e-06,2.460580965102977e-06,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[2.316700095765779e-06,5.664300648286131e-06,-2.3941116615507636e-06,7.114923687934338e-06,4.184903986196488e-06,-5.8584516972995205e-06,1.6292398053830195e-05,2.8280808206129283e-05,-1.301064111359119e-05,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[-6.662113976694574e-06,-1.2209461729230177e-05,6.077821657623231e-06,3.5439661144674914e-07,-1.5005176970446272e-06,-4.7626415607375784e-06,2.8280808206129283e-05,5.231159792130338e-05,-2.35622008092581e-05,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[1.8881710805458703e-06,3.197741155777276e-06,-1.7471274586562388e-06,-1.4024439948298657e-06,-3.458245368796882e-07,2.460580965102977e-06,-1.301064111359119e-05,-2.35622008092581e-05,1.1477201213769518e-05,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0016,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0016,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0025000000000000005,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0004,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0009,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0064,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]],"noise":0.5,"time":1700255147.0},"missing":{"P1":{"seen_s":21720.0,"missing_m3h":0.37500973671785653,"variance":0.011980528033657522,"flow_m3h":300.59185756741937,"at":1700255147.0}},"system":{"seen_s":0.0,"first_m":0.0,"recent_m":0.0,"head_m":0.0},"days":{"P1":[[1700000265.0,-0.016,0.0,-0.098,-0.04,1.9],[1700088395.0,-0.002,0.0,-0.012,-0.007,792.0],[1700174795.0,5.183,5.193,0.26,0.161,795.6]],"P2":[]},"verdicts":{"findings":[["degradation","P1",{"ground":"baseline","loss":4.942737443389859,"limit":1.35,"cause":"mechanical","reference":"its_baseline","flow":-0.08186179659839363,"points":-4.942737443389859}]],"since":{"no check_valve":1700000145.0,"no instrument_drift":1700000145.0,"suspect P1":1700160395.0},"run_at_onset":{"P1":{}}}}');
INSERT INTO "state" VALUES('ledger','{"months":{"2023-11":{"P1":{"hours":0.8291666666666883,"volume":324.7608668817984,"lift":7144.7390713995665,"head":8962.304037793432,"expected":34.4126476727361,"power":36.21885177036376,"power_hours":0.8291666666666883,"estimated":0.0,"counter":36.211932493747554,"counter_hours":0.8291666666666883}}},"latest":null}');
CREATE INDEX unsent ON points (fate) WHERE fate = 0;
CREATE INDEX events_by_time ON events (time);
CREATE INDEX events_by_kind ON events (kind, time);
CREATE INDEX undelivered ON outbox (channel) WHERE delivered = 0;
COMMIT;
