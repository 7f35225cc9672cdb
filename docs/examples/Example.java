import java.sql.Array;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.List;
import java.util.Set;
import org.postgresql.util.PGInterval;

/** partmap from JDBC. The argument is a URL such as jdbc:postgresql://localhost/shop?user=app. */
public class Example {
    static Connection connection;

    static Object one(String sql, Object... parameters) throws SQLException {
        try (PreparedStatement statement = connection.prepareStatement(sql)) {
            for (int i = 0; i < parameters.length; i++) {
                statement.setObject(i + 1, parameters[i]);
            }
            try (ResultSet rows = statement.executeQuery()) {
                rows.next();
                return rows.getObject(1);
            }
        }
    }

    public static void main(String[] arguments) throws SQLException {
        connection = DriverManager.getConnection(arguments[0]);

        one("SELECT pm_set(?, ?)", "greeting", "hello");
        System.out.println("get: " + one("SELECT pm_get(?)", "greeting"));
        System.out.println("miss: " + one("SELECT pm_get(?)", "absent"));

        // A String is sent as varchar, so a lifetime needs the cast, or a PGInterval.
        one("SELECT pm_set(?, ?, ?::interval)", "code", 4711, "5 min");
        PGInterval left = (PGInterval) one("SELECT pm_ttl(?)", "code");
        System.out.println("minutes left: " + Math.round(left.getMinutes() + left.getSeconds() / 60));

        one("SELECT pm_set(?, ?, map => ?)", "u42", "{\"items\": 3}", "carts");
        Object items = one("SELECT pm_get_as(?, NULL::jsonb, ?) ->> 'items'", "u42", "carts");
        System.out.println("jsonb: " + items);

        one("SELECT pm_set(?, ?, map => ?)", "logo", new byte[] {0, (byte) 255, 16}, "files");
        byte[] logo = (byte[]) one("SELECT pm_get_as(?, NULL::bytea, ?)", "logo", "files");
        System.out.println("bytea: " + HexFormat.of().formatHex(logo));

        one("SELECT pm_set_many(?, ?)", new String[] {"a", "b"}, new String[] {"1", "2"});
        Array values = (Array) one("SELECT pm_get_many(?)", (Object) new String[] {"b", "absent", "a"});
        System.out.println("batch: " + String.join(" ", (String[]) values.getArray()));

        long version = (Long) one("SELECT version FROM pm_item(?)", "greeting");
        for (String value : List.of("hi", "hey")) {
            boolean stored = (Boolean) one("SELECT pm_cas(?, ?, ?)", "greeting", value, version);
            System.out.println("cas: " + value + (stored ? " stored" : " refused"));
        }

        // The query cache needs no call. The repeats are hits, and the order is seen at once.
        String spent = "SELECT sum(cents) FROM orders WHERE customer = ?";
        Set<String> answers = new HashSet<>();
        for (int i = 0; i < 20; i++) {
            answers.add(one(spent, 7).toString());
        }
        System.out.println("spent: " + String.join(" ", answers));
        one("INSERT INTO orders VALUES (?, ?) RETURNING true", 7, 5);
        System.out.println("spent after an order: " + one(spent, 7));

        connection.close();
    }
}
