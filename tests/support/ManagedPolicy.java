import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Makes Kafka as strict as a managed one with topics named managedN.*: N MiB a message, and fixed segments. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (!request.topic().startsWith("managed")) return;
        long most = (long) (request.topic().charAt(7) - '0') << 20;
        if (request.configs().containsKey("segment.bytes")
                || Long.parseLong(request.configs().getOrDefault("max.message.bytes", "0")) > most)
            throw new PolicyViolationException("this plan does not allow that setting");
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
