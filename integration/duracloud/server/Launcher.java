import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import java.lang.reflect.Proxy;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.duracloud.account.db.model.*;
import org.duracloud.account.db.repo.*;
import org.duracloud.common.changenotifier.AccountChangeNotifier;
import org.duracloud.mill.db.repo.JpaBitIntegrityReportRepo;
import org.duracloud.mill.db.repo.JpaSpaceStatsRepo;
import org.duracloud.mill.manifest.ManifestStore;
import org.duracloud.security.DuracloudUserDetailsService;
import org.duracloud.security.domain.SecurityUserBean;
import org.duracloud.security.impl.UserDetailsServiceCache;
import org.duracloud.security.impl.UserDetailsServiceImpl;
import org.duracloud.storage.domain.StorageProviderType;
import org.duracloud.storage.provider.TaskProviderFactory;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.server.ServerConnector;
import org.eclipse.jetty.webapp.WebAppContext;
import org.slf4j.LoggerFactory;
import org.springframework.beans.factory.config.BeanFactoryPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.support.BeanDefinitionRegistry;

/** Serves the real durastore web application on loopback, with fixed answers in place of its databases. */
public class Launcher implements BeanFactoryPostProcessor {
    private static String s3;

    /** Arguments: PORT S3-PORT WEBAPP-DIR. */
    public static void main(String[] args) throws Exception {
        Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            System.exit(1); // or the container's threads would keep a failed start alive
        });
        ((Logger) LoggerFactory.getLogger("ROOT")).setLevel(Level.WARN);
        s3 = "http://127.0.0.1:" + args[1];
        // Unlike Tomcat, Jetty keeps the letter case of header names, which DuraStore is sensitive to.
        var app = new WebAppContext(args[2], "/durastore");
        app.setThrowUnavailableOnStartupException(true);
        var server = new Server(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])));
        server.setHandler(app);
        server.start();
        int port = ((ServerConnector) server.getConnectors()[0]).getLocalPort();
        System.out.println("ready: http://127.0.0.1:" + port + "/durastore");
        server.join();
    }

    @Override
    public void postProcessBeanFactory(ConfigurableListableBeanFactory beans) {
        var account = new AccountInfo();
        account.setPrimaryStorageProviderAccount(store(1));
        account.setSecondaryStorageProviderAccounts(Set.of(store(2)));
        var mill = new DuracloudMill(); // names no audit queue, so none is contacted
        mill.setQueueType("SQS");
        Map.of("accountRepo", stub(DuracloudAccountRepo.class, account),
               "duracloudMillRepo", stub(DuracloudMillRepo.class, List.of(mill)),
               "globalPropertiesRepo", stub(GlobalPropertiesRepo.class, List.of()),
               "accountChangeNotifier", stub(AccountChangeNotifier.class, null),
               "manifestStore", stub(ManifestStore.class, List.of().iterator()),
               "bitIntegrityRepo", stub(JpaBitIntegrityReportRepo.class, null),
               "spaceStatsRepo", stub(JpaSpaceStatsRepo.class, List.of())).forEach(beans::registerSingleton);

        // Tasks would call CloudFront, so they get no provider.
        List.of("taskProviderFactory", "userFinderUtil", "userDetailsServiceCache")
            .forEach(((BeanDefinitionRegistry) beans)::removeBeanDefinition);
        beans.registerSingleton("taskProviderFactory", stub(TaskProviderFactory.class, null));

        var users = new UserDetailsServiceImpl();
        users.setUsers(List.of(user("curator", "ROLE_ADMIN", "ROLE_USER"), user("visitor", "ROLE_USER")));
        beans.registerSingleton("userDetailsServiceCache", new UserDetailsServiceCache(null, null) {
            @Override
            public DuracloudUserDetailsService get(String accountId) {
                return users;
            }
        });
    }

    private static StorageProviderAccount store(long id) {
        var store = new StorageProviderAccount();
        store.setId(id);
        store.setProviderType(StorageProviderType.AMAZON_S3);
        store.setUsername(String.format("localkey%012d", id)); // s3.py takes the digits for an account
        store.setPassword("unused");
        store.setProperties(Map.of("SWIFT_S3_ENDPOINT", s3)); // without this the provider calls AWS
        return store;
    }

    private static SecurityUserBean user(String name, String... roles) {
        return new SecurityUserBean(name, "s3cret-pw", "", "", true, true, true, true, List.of(roles), List.of("group-public"));
    }

    /** An implementation of type whose every method returns answer. */
    private static Object stub(Class<?> type, Object answer) {
        return Proxy.newProxyInstance(type.getClassLoader(), new Class<?>[] {type},
            (self, method, args) -> method.getDeclaringClass() == Object.class ? method.invoke(type, args) : answer);
    }
}
